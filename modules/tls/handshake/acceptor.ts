import { hash } from 'node:crypto';
import type { Socket } from 'node:net';
import type { SecureVersion, TLSSocket } from 'node:tls';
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
  type TlsOffer,
  type TlsOutcome,
  type TlsTerms,
} from '../../../sdk/index.ts';
import { NameIndex } from '../name-index.ts';
import { chooseCertificate, chooseTicketKey, ticketName } from './choice.ts';
import { readHello, turnAway } from './greeting.ts';
import { settingsOf, type ConnectionPolicy } from './policy.ts';
import type { Supply } from './supply.ts';
import { secretLogger, Terminator } from './terminator.ts';

const ACME_PROTOCOL = 'acme-tls/1';
const HANDSHAKE_TIMEOUT_MS = 60_000;

type ChosenTerms = Pick<TlsTerms, 'id' | 'certificate' | 'ticketKey'>;

/** What the acceptors of one thread share. All but `supply` outlives reloads. */
export interface Shared {
  readonly supply: Supply;
  readonly log: Logger;
  readonly terminators: LRUCache<string, Terminator>;
  /** For each open connection: how it began, and the fingerprint of the client check it passed. */
  readonly admitted: WeakMap<TlsConnectionInfo, { handshake: Handshake; check?: string }>;
}

const outcomeOf = (socket: TLSSocket, { clientAuth }: ConnectionPolicy): TlsOutcome => ({
  cipherSuite: socket.getCipher().standardName,
  alpn: socket.alpnProtocol || '',
  resumed: socket.isSessionReused(),
  clientCertificate: clientAuth && socket.getPeerX509Certificate(),
  authorized: socket.authorized,
});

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
      const { policy, terms } = await this.#choose(handshake).catch((error: unknown) => {
        turnAway(socket);
        throw error;
      });
      const secure = await this.#terminatorFor(policy, terms).shakeHands(socket, this.#timeout);
      const version = secure.getProtocol() === 'TLSv1.3' ? 'tls1.3' : 'tls1.2';
      const tls = await this.#admit(handshake, policy, version, outcomeOf(secure, policy));
      return { ...connection, socket: secure, tls };
    } catch (error) {
      if (!socket.writableEnded) socket.destroy();
      const remote = joinHostPort(remoteAddress, remotePort);
      this.#shared.log.debug('TLS handshake failed', { remote, server_name: name, error });
      return undefined;
    }
  }

  async offer(handshake: Handshake): Promise<TlsOffer> {
    const { policy, terms } = await this.#choose(handshake, 'TLSv1.3');
    const { clientAuth: auth, settings, settingsKey } = policy;
    const { chain, key, staple } = terms.certificate;
    const context = `${handshake.serverName} ${settingsKey} ${auth?.fingerprint}`;
    return {
      terms: {
        ...terms,
        certificate: { chain, key, staple },
        groups: settings.ecdhCurve,
        clientAuthentication: auth && {
          requires: auth.requires,
          verifies: auth.verifies,
          authorities: auth.authorities,
        },
        sessionContext: hash('sha256', context, 'base64').slice(0, 32),
      },
      logSecret: secretLogger(settings, this.#shared.log),
      admit: (outcome) => this.#admit(handshake, policy, 'tls1.3', outcome),
    };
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

  async #choose(handshake: Handshake, version?: SecureVersion) {
    const policy = this.#policyFor(handshake);
    if (!policy) throw new Error('no connection policy takes it');
    if (version && policy.settings.maxVersion < version) {
      throw new Error(`its connection policy does not allow ${version}`);
    }
    const { supply } = this.#shared;
    const { identity } = this.#options;
    const { serverName, localAddress } = handshake;
    const offer = identity
      ? undefined
      : await supply.forHandshake(handshake, policy.preferences, policy.preferencesKey);
    const served = offer && chooseCertificate(offer.certificates, handshake);
    const certificate: TlsTerms['certificate'] | undefined =
      served ?? (await identity?.keyPair(serverName || localAddress));
    if (!certificate) throw new Error('there is no certificate for this name');
    const ticketKey = offer && chooseTicketKey(offer.ticketKeys, handshake);
    const id = `${policy.settingsKey} ${policy.clientAuth?.fingerprint} ${ticketName(ticketKey)} ${served?.id ?? certificate.chain}`;
    return { policy, terms: { id, certificate, ticketKey } };
  }

  #terminatorFor({ settings, clientAuth }: ConnectionPolicy, terms: ChosenTerms): Terminator {
    const { terminators, log } = this.#shared;
    const known = terminators.get(terms.id);
    if (known) return known;
    const terminator = new Terminator({ settings, clientAuth, ...terms }, log);
    terminators.set(terms.id, terminator);
    return terminator;
  }

  async #admit(
    handshake: Handshake,
    { clientAuth }: ConnectionPolicy,
    version: string,
    { authorized, ...agreed }: TlsOutcome,
  ): Promise<TlsConnectionInfo> {
    const cipherSuiteId = tlsCipherSuiteId(agreed.cipherSuite);
    const tls = { serverName: handshake.serverName, version, cipherSuiteId, ...agreed };
    await clientAuth?.check(tls.clientCertificate, authorized);
    this.#shared.admitted.set(tls, {
      handshake: { ...handshake, ticket: undefined },
      check: clientAuth?.fingerprint,
    });
    return tls;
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
