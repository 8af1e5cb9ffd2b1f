import type { Socket } from 'node:net';
import { symbolOf } from './node-symbols.ts';

/** Every socket of this thread is read into it, one at a time. */
let landing: Buffer | undefined;
let slots: { buffer: symbol; callback: symbol } | undefined;

function slotsOf(socket: Socket) {
  const [buffer, callback] = [symbolOf(socket, 'kBuffer'), symbolOf(socket, 'kBufferCb')];
  return buffer && callback && { buffer, callback };
}

/** Node calls it as a method of the socket. */
function pushCopy(this: Socket, length: number, bytes: Buffer): boolean {
  const chunk = Buffer.allocUnsafe(length);
  bytes.copy(chunk, 0, 0, length);
  return this.push(chunk);
}

/**
 * Makes a socket's short reads cheaper: their chunks are pieces of Node's buffer pool, where each
 * would have had memory of its own. A chunk that is kept for long should therefore be copied.
 */
export function poolReads<S extends Socket>(socket: S): S {
  // This is Node's option `onread`, which it takes only for sockets that it has yet to connect.
  const handle = Object(socket)._handle;
  if (!handle?.useUserBuffer || !(slots ??= slotsOf(socket))) return socket;
  const fields: Record<symbol, unknown> = Object(socket);
  if (fields[slots.buffer]) return socket;
  fields[slots.buffer] = landing ??= Buffer.allocUnsafeSlow(64 * 1024);
  fields[slots.callback] = pushCopy;
  handle.useUserBuffer(landing);
  return socket;
}
