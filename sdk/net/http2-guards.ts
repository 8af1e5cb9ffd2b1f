// Node aborts the process if it frees an HTTP/2 session before a stream that holds headers. A peer can
// bring that about: it begins a block of headers while data is on its way to it, and then hangs up.
import type { Http2Session, Http2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { symbolOf } from './node-symbols.ts';

/** Holds each native session until its native stream has been freed. */
const sessions = new FinalizationRegistry<unknown>(() => undefined);
let handleKey: symbol | undefined;

function handleOf(owner: object): object | undefined {
  handleKey ??= symbolOf(owner, 'kHandle');
  return handleKey && Reflect.get(owner, handleKey);
}

/**
 * Returns the session that `open` makes on a socket, ready for `guardHttp2Stream`.
 *
 * @example
 * const session = guardHttp2Session(socket, () => performServerHandshake(socket));
 */
export function guardHttp2Session<S extends Http2Session>(socket: Socket, open: () => S): S {
  const others = socket.listeners('error');
  const session = open();
  // A session that ends before its socket never learns that its last write has failed. It would hold
  // that write's stream for ever, and be held by it.
  for (const listener of socket.listeners('error').filter((each) => !others.includes(each))) {
    socket.off('error', listener).on('error', (error) => {
      socket.prependOnceListener('close', () => listener.call(socket, error));
    });
  }
  return session;
}

/**
 * Keeps a peer's broken headers or trailers from aborting the process. It is for each stream of a
 * guarded session that may be written to while headers can still come.
 */
export function guardHttp2Stream(stream: Http2Stream): void {
  if (stream.pending) return void stream.once('ready', () => guardHttp2Stream(stream));
  const handle = handleOf(stream);
  if (handle && stream.session) sessions.register(handle, handleOf(stream.session));
}
