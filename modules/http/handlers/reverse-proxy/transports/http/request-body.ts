import { finished, type Writable } from 'node:stream';
import type { UpstreamRequest } from '../../../../../../sdk/index.ts';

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
    body.pipe(outgoing);
    outgoing.once('close', () => {
      unwatch();
      // What the back end did not take is dropped, so that the client can finish sending.
      body.destroy();
    });
  };
  if (!headers.has('expect')) return start();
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
  outgoing.once(
    'response',
    (answer) => (answer.statusCode ?? answer[':status']) >= 300 && stopWaiting(),
  );
}
