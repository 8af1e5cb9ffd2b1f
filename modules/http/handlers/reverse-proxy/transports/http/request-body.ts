import { finished, type Writable } from 'node:stream';
import { bytesFromText, HeaderMap, type UpstreamRequest } from '../../../../../../sdk/index.ts';
import { pump } from '../../../../../../sdk/net/index.ts';
import { dropHopHeaders } from '../../exchange/hop-headers.ts';

/** The client's trailers, as on the wire. They are known once its body has been read. */
export function trailersOf({ client }: UpstreamRequest): Record<string, string> {
  const trailers = client?.trailers.clone() ?? new HeaderMap();
  dropHopHeaders(trailers);
  trailers.deleteWhere((name) => name === 'content-length' || name === 'host');
  const valueOf = (name: string) => bytesFromText(trailers.getAll(name).join(', '));
  return Object.fromEntries(trailers.names().map((name) => [name, valueOf(name)]));
}

/**
 * Writes a request's body and ends the request. The body of one that expects 100 Continue stays
 * with the client until the back end asks for it, or has been silent for `patience` milliseconds.
 */
export function sendBody(
  { body, headers }: UpstreamRequest,
  outgoing: Writable,
  patience: number,
  fail: (error: unknown) => void,
): void {
  if (!body) return void outgoing.end();
  const start = () => {
    const unwatch = finished(body, (error) => error && fail(error));
    pump(body, [outgoing]);
    outgoing.once('close', () => {
      unwatch();
      // What the back end did not take is dropped, so that the client can finish sending.
      body.destroy();
    });
  };
  if (patience <= 0 || !headers.has('expect')) return start();
  const stopWaiting = () => {
    clearTimeout(timer);
    outgoing.off('continue', proceed);
  };
  const proceed = () => {
    stopWaiting();
    start();
  };
  const timer = setTimeout(proceed, patience);
  outgoing.once('continue', proceed).once('close', stopWaiting);
  // A back end that refuses has no use for the body; one that streams may still want it.
  outgoing.once('response', (answer) => answer[':status'] >= 300 && stopWaiting());
}
