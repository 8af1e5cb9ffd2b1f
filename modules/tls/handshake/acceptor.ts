import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { LRUCache } from 'lru-cache';
import {
  joinHostPort,
  timerDelay,
  tlsCipherSuiteId,
  type Handshake,
  type IncomingConnection,
  type Logger,
  type SecureConnection,
  type TlsAcceptor,
  type TlsAcceptorOptions,
  type TlsConnectionInfo,
} from '../../../sdk/index.ts';
import { NameIndex } from '../name-index.ts';
import { chooseCertificate, chooseTicketKey, ticketName } from './choice.ts';
import { readHello, turnAway } from './greeting.ts';
import { settingsOf, type ConnectionPolicy } from './policy.ts';
import type { Supply } from './supply.ts';
import { Terminator, type Terms } from './terminator.ts';

const ACME_PROTOCOL = 'acme-tls/1';
const HANDSHAKE_TIMEOUT_MS = 60_000;

/** What the acceptors of one thread share. All but `supply` outlives reloads. */
export interface Shared {
  readonly supply: Supply;
  readonly log: Logger;
  readonly terminators: LRUCache<string, Terminator>;
  /** For each open connection: how it began, and the fingerprint of the client check it passed. */
  readonly admitted: WeakMap<TlsConnectionInfo, { handshake: Handshake; check?: string }>;
}

function describe(socket: TLSSocket, { serverName }: Handshake, { clientAuth }: ConnectionPolicy) {
  const cipherSuite = socket.getCipher().standardName;
  return {
    serverName,
    version: socket.getProtocol() === 'TLSv1.3' ? 'tls1.3' : 'tls1.2',
    cipherSuite,
    cipherSuiteId: tlsCipherSuiteId(cipherSuite),
    alpn: socket.alpnProtocol || '',
    resumed: socket.isSessionReused(),
    clientCertificate: clientAuth && socket.getPeerX509Certificate(),
  };
}

export class Acceptor implements TlsAcceptor {
  readonly asksForClientCertificates: boolean;
  readonly #policies: NameIndex<ConnectionPolicy>;
  readonly #options: TlsAcceptorOptions;
  readonly #shared: Shared;
  /** For each of the client's turns. The wait for a certificate is not timed. */
  readonly #timeout: number;

  constructor(policies: readonly ConnectionPolicy[], options: TlsAcceptorOptions, shared: Shared) {
    this.asksForClientCertificates = policies.some(({ clientAuth }) => clientAuth);
    this.#policies = new NameIndex(policies, ({ names }) => names);
    this.#options = options;
    this.#shared = shared;
    this.#timeout = timerDelay(options.handshakeTimeout || HANDSHAKE_TIMEOUT_MS);
  }

  async accept(connection: IncomingConnection): Promise<SecureConnection | undefined> {
    // Whatever else a caller's connection has could not be copied to the main thread.
    const { socket, localAddress, localPort, remoteAddress, remotePort } = connection;
    const ends = { localAddress, localPort, remoteAddress, remotePort };
    let name = '';
    try {
      const handshake = { ...ends, ...(await readHello(socket, this.#timeout)) };
      name = handshake.serverName;
      if (handshake.alpn.length === 1 && handshake.alpn[0] === ACME_PROTOCOL) {
        return await this.#answerChallenge(socket, name);
      }
      const policy = this.#policyFor(handshake);
      const terminator = policy && (await this.#terminatorFor(handshake, policy));
      if (!terminator) {
        turnAway(socket);
        throw new Error(
          policy ? 'there is no certificate for this name' : 'no connection policy takes it',
        );
      }
      const secure = await terminator.shakeHands(socket, this.#timeout);
      const tls = describe(secure, handshake, policy);
      await policy.clientAuth?.check(tls.clientCertificate, secure.authorized);
      this.#shared.admitted.set(tls, {
        handshake: { ...handshake, ticket: undefined },
        check: policy.clientAuth?.fingerprint,
      });
      return { ...connection, socket: secure, tls };
    } catch (error) {
      if (!socket.writableEnded) socket.destroy();
      const remote = joinHostPort(remoteAddress, remotePort);
      this.#shared.log.debug('TLS handshake failed', { remote, server_name: name, error });
      return undefined;
    }
  }

  admits(tls: TlsConnectionInfo): boolean {
    const before = this.#shared.admitted.get(tls);
    const policy = before && this.#policyFor(before.handshake);
    if (!policy) return false;
    const { clientAuth, settings } = policy;
    if (tls.version === 'tls1.2' && settings.minVersion === 'TLSv1.3') return false;
    return (
      clientAuth?.fingerprint === before.check &&
      (clientAuth?.passesAtOnce(tls.clientCertificate) ?? true)
    );
  }

  #policyFor(handshake: Handshake): ConnectionPolicy | undefined {
    const policy = this.#policies.find(handshake.serverName, ({ matchers }) =>
      matchers.every((matcher) => matcher.match(handshake)),
    );
    return policy?.drop ? undefined : policy;
  }

  async #terminatorFor(
    handshake: Handshake,
    policy: ConnectionPolicy,
  ): Promise<Terminator | undefined> {
    const { supply, terminators, log } = this.#shared;
    const { settings, clientAuth } = policy;
    const { identity } = this.#options;
    const terminator = (id: string, terms: Pick<Terms, 'certificate' | 'ticketKey'>) => {
      const key = `${policy.settingsKey} ${clientAuth?.fingerprint} ${ticketName(terms.ticketKey)} ${id}`;
      let known = terminators.get(key);
      if (!known)
        terminators.set(key, (known = new Terminator({ settings, clientAuth, ...terms }, log)));
      return known;
    };
    if (identity) {
      const certificate = await identity.keyPair(handshake.serverName || handshake.localAddress);
      return certificate && terminator(certificate.chain, { certificate });
    }
    const offer = await supply.forHandshake(handshake, policy.preferences, policy.preferencesKey);
    const certificate = chooseCertificate(offer.certificates, handshake);
    const ticketKey = chooseTicketKey(offer.ticketKeys, handshake);
    return certificate && terminator(certificate.id, { certificate, ticketKey });
  }

  /** No policy applies, as the CA has no client certificate. The connection never carries data. */
  async #answerChallenge(socket: Socket, name: string): Promise<undefined> {
    const { supply, log } = this.#shared;
    const certificate = await supply.ask((desk) => desk.answerTlsAlpn(name));
    if (!certificate) {
      turnAway(socket);
      throw new Error('no TLS-ALPN challenge is open for this name');
    }
    const terminator = new Terminator(
      { settings: settingsOf({}, [ACME_PROTOCOL]), certificate },
      log,
    );
    turnAway(await terminator.shakeHands(socket, this.#timeout), '');
    log.info('served a TLS-ALPN challenge', { identifier: name });
    return undefined;
  }
}
