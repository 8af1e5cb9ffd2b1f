import { constants } from 'node:crypto';
import { appendFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { Server, type TLSSocket } from 'node:tls';
import type { Logger, TlsKeyPair } from '../../../sdk/index.ts';
import type { ClientAuth } from './client-auth.ts';
import type { Settings } from './policy.ts';

const SESSION_SECONDS = 7 * 24 * 3600;

/** Everything that decides how a handshake is answered. */
interface Terms {
  readonly settings: Settings;
  readonly certificate: TlsKeyPair & { readonly staple?: Uint8Array };
  readonly clientAuth?: ClientAuth;
  /** Without one, sessions are not resumed. */
  readonly ticketKey?: Uint8Array;
}

/** What Node has but does not export. The runtime is pinned, and the tests depend on both. */
interface Internals {
  /** Of a TLS socket: the socket below it. */
  _parent: Socket;
  /** Of a server, which does not pass on the option `allowPartialTrustChain`. */
  _sharedCreds: { context: { setAllowPartialTrustChain(): void } };
}

const internals = (object: Server | TLSSocket) => object as unknown as Internals;

/** Appends lines to the file of secrets, if the settings name one. */
export function secretLogger({ secretsFile }: Settings, log: Logger) {
  if (!secretsFile) return undefined;
  const complain = (error: unknown) => log.error('could not log TLS secrets', { error });
  return (line: string | Buffer) =>
    void appendFile(secretsFile, line, { mode: 0o600 }).catch(complain);
}

/**
 * Shakes hands on one set of terms. They are all chosen beforehand from the ClientHello, because a
 * context that `SNICallback` gives governs neither versions, ALPN nor client authentication.
 */
export class Terminator {
  readonly #server: Server;
  readonly #waiting = new WeakMap<Socket, PromiseWithResolvers<TLSSocket>>();

  constructor({ settings, certificate, clientAuth, ticketKey }: Terms, log: Logger) {
    const { secretsFile: _, ...negotiable } = settings;
    const { SSL_OP_NO_RENEGOTIATION, SSL_OP_NO_TICKET } = constants;
    const server = new Server({
      ...negotiable,
      cert: certificate.chain,
      key: certificate.key,
      ca: clientAuth?.authorities ?? [],
      requestCert: clientAuth !== undefined,
      rejectUnauthorized: Boolean(clientAuth?.requires && clientAuth.verifies),
      // Otherwise a session that one policy has let in could be resumed under a stricter one.
      sessionIdContext: clientAuth?.fingerprint.slice(0, 32) ?? 'open',
      sessionTimeout: SESSION_SECONDS,
      ticketKeys: ticketKey && Buffer.from(ticketKey),
      secureOptions: SSL_OP_NO_RENEGOTIATION | (ticketKey ? 0 : SSL_OP_NO_TICKET),
    });
    // As in Caddy, a trust pool may hold an intermediate without its root.
    if (clientAuth?.verifies) internals(server)._sharedCreds.context.setAllowPartialTrustChain();
    const waiterOf = (socket: TLSSocket) => this.#waiting.get(internals(socket)._parent);
    server.on('secureConnection', (socket) => waiterOf(socket)?.resolve(socket));
    server.on('tlsClientError', (error, socket) => waiterOf(socket)?.reject(error));
    const staple = certificate.staple && Buffer.from(certificate.staple);
    if (staple) server.on('OCSPRequest', (_leaf, _issuer, answer) => answer(null, staple));
    const logSecret = secretLogger(settings, log);
    if (logSecret) server.on('keylog', logSecret);
    this.#server = server;
  }

  /** Rejects if the handshake fails, or the socket closes or `timeout` passes first. */
  async shakeHands(socket: Socket, timeout: number): Promise<TLSSocket> {
    const waiter = Promise.withResolvers<TLSSocket>();
    const onClose = () => waiter.reject(new Error('the connection closed during the handshake'));
    if (socket.destroyed) throw new Error('the client left before the handshake');
    this.#waiting.set(socket.once('close', onClose), waiter);
    const timer = setTimeout(() => socket.destroy(), timeout);
    try {
      this.#server.emit('connection', socket);
      return await waiter.promise;
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(socket.off('close', onClose));
    }
  }
}
