import type { Socket } from 'node:net';
import ssh2, { type AuthContext, type PublicKeyAuthContext } from 'ssh2';
import { messageOf, shareThread, type Logger } from 'tsddy/sdk';
import { fingerprintOf, type AuthorizedKey } from './authorized-keys.ts';
import type { Login } from './config/login.ts';
import type { Peer } from './config/matchers.ts';
import type { Policy } from './config/policy.ts';
import { forward } from './forwarding.ts';
import { announceSignatures, Multiplexer, type Opening } from './multiplexer.ts';
import type { Quotas, Release } from './quotas.ts';
import { Session } from './session.ts';

/** OpenSSH's client says that its output has closed only to a server whose name starts so. */
const SOFTWARE = 'OpenSSH_compatible tsddy';
const SIGNATURES = [
  'ssh-ed25519',
  'ecdsa-sha2-nistp256',
  'ecdsa-sha2-nistp384',
  'ecdsa-sha2-nistp521',
  'rsa-sha2-512',
  'rsa-sha2-256',
];
const LOGIN_MS = 30_000;
/** A key exchange and a dozen attempts with large keys take less than half of it. */
const MOST_BYTES_BEFORE_LOGIN = 64 * 1024;
/** Channels wait for the socket, so only answers to a client that does not read can pile up so far. */
const MOST_UNSENT = 256 * 1024;
const MOST_CHANNELS = 64;
const MOST_SESSIONS = 10;

/** What the active config gives to an address. */
export interface Service {
  readonly policy: Policy;
  readonly quotas: Quotas;
  readonly hostKeys: string[];
  readonly gracePeriod: number;
}

interface Owner {
  readonly service: Service | undefined;
  readonly log: Logger;
}

/** A client that has logged in. */
export interface User {
  readonly peer: Peer;
  readonly key: AuthorizedKey;
  /** The policy of the moment, or undefined if that would not let the client log in as it did. */
  policy(): Policy | undefined;
  log(message: string, fields?: object): void;
}

/** ssh2 returns an `Error`, which is truthy, for a signature that it cannot read. */
const isSigned = ({ key }: AuthorizedKey, { blob, signature, hashAlgo }: PublicKeyAuthContext) =>
  blob !== undefined && signature !== undefined && key.verify(blob, signature, hashAlgo) === true;

/** RSA without a named hash is SHA-1. */
const hasSoundAlgorithm = ({ key }: AuthorizedKey, attempt: PublicKeyAuthContext) =>
  attempt.key.algo === key.type && (key.type !== 'ssh-rsa' || attempt.hashAlgo !== undefined);

/** One client, from its first byte to its last. */
export class Connection {
  readonly closed: Promise<void>;
  readonly #owner: Owner;
  readonly #socket: Socket;
  readonly #peer: Peer;
  #release: Release;
  #deadline: NodeJS.Timeout | undefined;
  #idle: NodeJS.Timeout | undefined;
  #attempts = 0;
  #failures = 0;
  #sessions = 0;
  #user: User | undefined;
  #multiplexer: Multiplexer | undefined;

  constructor(owner: Owner, socket: Socket, peer: Peer, release: Release) {
    this.#owner = owner;
    this.#socket = socket;
    this.#peer = peer;
    this.#release = release;
    this.#deadline = setTimeout(() => this.end('it did not log in in time'), LOGIN_MS);
    this.closed = new Promise<void>((resolve) => socket.once('close', () => resolve())).then(() => {
      clearTimeout(this.#deadline);
      clearTimeout(this.#idle);
      this.#release();
      this.#multiplexer?.closeAll();
    });
  }

  greet({ hostKeys }: Service, { algorithms, mostTries }: Login): void {
    const socket = this.#socket;
    const server = new ssh2.Server({ hostKeys, algorithms, ident: SOFTWARE }, (client) => {
      announceSignatures(client, SIGNATURES);
      client.on('error', (error) => this.end(messageOf(error)));
      client.on('rekey', () => this.#user || this.end('it changed keys before logging in'));
      client.on('authentication', (attempt) => this.#authenticate(client, attempt, mostTries));
    });
    server.injectSocket(socket.setNoDelay());
    // ssh2 only ever ends its own side, and goes on reading.
    socket.once('finish', () => socket.destroy()).once('end', () => socket.destroy());
    socket.on('data', () => {
      if (socket.writableLength > MOST_UNSENT) this.end('it does not read its answers');
      if (!this.#user && socket.bytesRead > MOST_BYTES_BEFORE_LOGIN) this.end('it sent too much');
      // Node reads megabytes in one turn, and in tiny packets those are seconds of work.
      const turn = shareThread();
      if (turn) socket.pause();
      void turn?.then(() => socket.resume());
    });
  }

  end(reason: string): void {
    if (this.#socket.destroyed) return;
    this.#socket.destroy();
    if (this.#user) this.#user.log('connection ended', { reason });
    else this.#owner.log.debug('connection ended', { remote_ip: this.#peer.remoteAddress, reason });
  }

  /** The config has changed. */
  review(): void {
    if (this.#user && !this.#user.policy()) this.end('its key was removed or has other options');
    else this.#multiplexer?.review();
  }

  #find(name: string, blob: Buffer): AuthorizedKey | undefined {
    return this.#owner.service?.policy.login(this.#peer)?.find(this.#peer, name, blob);
  }

  #authenticate(client: ssh2.Connection, attempt: AuthContext, mostTries: number): void {
    if (!this.#socket.writable) return;
    // Asking whether a key would do is no failure, but it cannot go on for ever either.
    if (++this.#attempts > 2 * mostTries + 1) return this.end('it made too many attempts');
    if (attempt.method === 'none') return attempt.reject(['publickey']);
    const offered = attempt.method === 'publickey' ? attempt : undefined;
    const key = offered && this.#find(attempt.username, offered.key.data);
    if (key && hasSoundAlgorithm(key, offered)) {
      if (!offered.signature) return attempt.accept();
      if (isSigned(key, offered)) return this.#admit(client, attempt, key);
    }
    this.#owner.log.info('login refused', {
      remote_ip: this.#peer.remoteAddress,
      user: attempt.username.slice(0, 64),
      key: offered && fingerprintOf(offered.key.data),
    });
    if (++this.#failures >= mostTries) this.end('it failed too often');
    else attempt.reject(['publickey']);
  }

  #admit(client: ssh2.Connection, attempt: AuthContext, key: AuthorizedKey): void {
    const { service, log } = this.#owner;
    const release = service?.quotas.user();
    if (!service || !release) return this.end('too many clients are logged in');
    this.#release();
    this.#release = release;
    const { username: name } = attempt;
    const user: User = (this.#user = {
      peer: { ...this.#peer, user: name },
      key,
      policy: () =>
        this.#find(name, key.blob)?.options === key.options
          ? this.#owner.service?.policy
          : undefined,
      log: (message, fields) =>
        log.info(message, { remote_ip: this.#peer.remoteAddress, user: name, ...fields }),
    });
    const { idleTimeout, maxTimeout } = service.policy;
    clearTimeout(this.#deadline);
    if (maxTimeout) this.#deadline = setTimeout(() => this.end('max_timeout'), maxTimeout);
    if (idleTimeout) this.#idle = setTimeout(() => this.end('idle_timeout'), idleTimeout);
    this.#multiplexer = new Multiplexer(client, this.#socket, {
      open: (opening) => this.#open(user, opening),
      active: () => this.#idle?.refresh(),
      fail: (reason) => this.end(reason),
    });
    user.log('logged in', { key: fingerprintOf(key.blob) });
    attempt.accept();
  }

  #open(user: User, opening: Opening): void {
    const { channel, type, destination } = opening;
    const [policy, quotas] = [user.policy(), this.#owner.service?.quotas];
    if (!policy || !quotas) return channel.refuse('prohibited', 'this login is no longer valid');
    const release = opening.others < MOST_CHANNELS && quotas.channel();
    if (!release) return channel.refuse('shortage', 'too many channels are open');
    channel.onClose(release);
    if (type === 'direct-tcpip') return channel.run(forward(channel, user, destination));
    if (type !== 'session') return channel.refuse('unknown', 'this kind of channel is not built');
    const leave = this.#sessions < MOST_SESSIONS && quotas.session(policy.mostSessions);
    if (!leave) return channel.refuse('shortage', 'no more sessions are allowed');
    this.#sessions++;
    channel.onClose(() => {
      this.#sessions--;
      leave();
    });
    const session = new Session(channel, user, quotas);
    channel.confirm((request) => session.handle(request));
  }
}
