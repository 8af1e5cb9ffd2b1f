// The bytes before TLS takes over a socket: reading the ClientHello, or turning the client away.
import type { Socket } from 'node:net';
import { parseClientHello, type ClientHello } from '../../../sdk/index.ts';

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

/** Reads the ClientHello and puts its bytes back. On failure the socket is already dealt with. */
export function readHello(socket: Socket): Promise<ClientHello> {
  return new Promise((resolve, reject) => {
    let seen: Buffer = Buffer.alloc(0);
    const detach = () => socket.pause().off('data', onData).off('end', onEnd).off('close', onEnd);
    const onEnd = () => {
      detach().destroy();
      reject(new Error('the connection closed before the ClientHello'));
    };
    const onData = (chunk: Buffer) => {
      seen = seen.length === 0 ? chunk : Buffer.concat([seen, chunk]);
      try {
        const hello = parseClientHello(seen);
        if (!hello) return;
        detach().unshift(seen);
        resolve(hello);
      } catch (error) {
        turnAway(detach(), PLAIN_HTTP.test(seen.toString('latin1', 0, 4)) ? USE_HTTPS : ALERT);
        reject(error);
      }
    };
    if (socket.destroyed) return onEnd();
    socket.on('data', onData).on('end', onEnd).on('close', onEnd).resume();
  });
}
