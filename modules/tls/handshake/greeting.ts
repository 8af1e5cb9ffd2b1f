// The bytes before TLS takes over a socket: reading the ClientHello, or turning the client away.
import type { Socket } from 'node:net';
import { parseClientHello, peekSocket, type ClientHello } from '../../../sdk/index.ts';

const LINGER_MS = 1000;
const PLAIN_HTTP = /^(GET |HEAD|POST|PUT |OPTI|DELE|PATC)/;
const USE_HTTPS =
  'HTTP/1.0 400 Bad Request\r\n\r\nClient sent an HTTP request to an HTTPS server.\n';

/** A fatal `internal_error`, which is what clients of Caddy see when it has no certificate. */
const ALERT = Uint8Array.of(21, 3, 3, 0, 2, 2, 80);

/** Closing at once could reset the connection before the client has read why. */
export function turnAway(socket: Socket, farewell: string | Uint8Array = ALERT): void {
  const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
  socket
    .once('close', () => clearTimeout(timer))
    .end(farewell)
    .resume();
}

/** Reads the ClientHello and puts its bytes back. A client that sends something else is turned away. */
export async function readHello(socket: Socket, timeout: number): Promise<ClientHello> {
  if (socket.destroyed) throw new Error('the client left before its ClientHello');
  let first: Buffer | undefined;
  const peeking = peekSocket(socket, timeout, (seen) => {
    const verdict = parseClientHello((first = seen));
    return verdict && { verdict };
  });
  const hello = await peeking.catch((error: unknown) => {
    turnAway(socket, PLAIN_HTTP.test(first?.toString('latin1', 0, 4) ?? '') ? USE_HTTPS : ALERT);
    throw error;
  });
  if (hello) return hello;
  throw new Error('the client left or fell silent before its ClientHello was whole');
}
