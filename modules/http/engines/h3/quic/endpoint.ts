// The server's end of one UDP socket: leads each datagram to its connection, decides who may open
// one, and answers those that have none.
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import type { ClientHello } from '../../../../../sdk/index.ts';
import type { Account } from './buffers.ts';
import type { OwnId } from './connection-ids.ts';
import { Connection, type ConnectionHost, type Opening } from './connection.ts';
import { Code, TransportError } from './errors.ts';
import { ServerHandshake } from './handshake.ts';
import {
  ID_SIZE,
  readHeader,
  RESET_TOKEN_SIZE,
  retry,
  SMALLEST_MTU,
  SMALLEST_RESET,
  statelessReset,
  versionNegotiation,
  type Header,
} from './packets.ts';
import type { DatagramSender, Route } from './paths.ts';

/** From so many open handshakes on, a client must first prove its address. At the most, one has to go. */
export const HANDSHAKES = { retryFrom: 64, most: 1024 };
/** What a connection costs before it holds any data. Their number is bounded by that. */
const CONNECTION_BYTES = 16 * 1024;
const TOKEN_MS = 10_000;
/** Of version negotiations and stateless resets. */
const MOST_ANSWERS_PER_SECOND = 2000;

export interface EndpointOptions {
  readonly socket: DatagramSender;
  /** Shared by the endpoints of a thread. */
  readonly account: Account;
  /**
   * Shared too. After a reload a client's packets may come to another socket, and an endpoint that did
   * not know its connection would reset it, or tell an onlooker how to (RFC 9000, section 21.11).
   */
  readonly byId: Map<string, Connection>;
  /** Stateless resets follow from it, so they work for as long as it is kept. */
  readonly resetKey: Uint8Array;
  /** A client wants to connect. The handshake waits for its `accept` or `refuse`. */
  hello(handshake: ServerHandshake, hello: ClientHello, route: Route): void;
  report(error: unknown): void;
}

let randomIds = '';

function newId(): string {
  randomIds ||= randomBytes(256 * ID_SIZE).toString('latin1');
  const id = randomIds.slice(0, ID_SIZE);
  randomIds = randomIds.slice(ID_SIZE);
  return id;
}

const addressOf = ({ remoteAddress, remotePort }: Route) => `${remoteAddress} ${remotePort}`;

/** One customer has an IPv4 address, or a /64 of IPv6. */
const networkOf = (address: string) =>
  address.includes('.') ? address : address.replace(/::.*/, '').split(':', 4).join(':');

/** Connections by network, so that the one which takes the most is the one that makes room. */
class Census {
  size = 0;
  readonly #networks = new Map<string, Set<Connection>>();

  add(connection: Connection): void {
    this.#networks
      .getOrInsertComputed(networkOf(connection.origin), () => new Set())
      .add(connection);
    this.size++;
  }

  delete(connection: Connection): boolean {
    const network = networkOf(connection.origin);
    const members = this.#networks.get(network);
    if (!members?.delete(connection)) return false;
    if (members.size === 0) this.#networks.delete(network);
    this.size--;
    return true;
  }

  countOf(address: string): number {
    return this.#networks.get(networkOf(address))?.size ?? 0;
  }

  /** The oldest of the network that has the most, if that has more than `least`. */
  mostDispensable(least = 0): Connection | undefined {
    let [most, oldest]: [number, Connection?] = [least];
    for (const members of this.#networks.values()) {
      if (members.size > most) [most, [oldest]] = [members.size, members];
    }
    return oldest;
  }

  *[Symbol.iterator](): Iterator<Connection> {
    for (const members of this.#networks.values()) yield* members;
  }
}

/** The tokens of Retry packets. Each is good for one address and one ID, for a short while. */
class RetryTokens {
  readonly #key = randomBytes(16);

  make(route: Route, id: string, firstId: string): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv('aes-128-gcm', this.#key, nonce);
    const text = JSON.stringify([Math.round(performance.now()), addressOf(route), id, firstId]);
    const parts = [nonce, cipher.update(text, 'latin1'), cipher.final(), cipher.getAuthTag()];
    return Buffer.concat(parts).toString('latin1');
  }

  /** The ID that the client first sent to. Undefined for a token of another server, and false for a stale one. */
  check(route: Route, { token, destination }: Header): string | false | undefined {
    if (token.length <= 12 + 16) return undefined;
    const bytes = Buffer.from(token, 'latin1');
    const cipher = createDecipheriv('aes-128-gcm', this.#key, bytes.subarray(0, 12));
    const text = cipher.setAuthTag(bytes.subarray(-16)).update(bytes.subarray(12, -16));
    try {
      cipher.final();
    } catch {
      return undefined;
    }
    const [madeAt, address, id, firstId] = JSON.parse(text.toString('latin1'));
    const isFresh = performance.now() - madeAt < TOKEN_MS;
    return isFresh && address === addressOf(route) && id === destination && String(firstId);
  }
}

export class Endpoint {
  /** While it is false, new clients get no answer. */
  isAccepting = true;
  readonly #options: EndpointOptions;
  /** With those that are closed and wait for stray packets. */
  readonly #connections = new Census();
  readonly #handshaking = new Census();
  readonly #byId: Map<string, Connection>;
  readonly #byResetToken = new Map<string, Connection>();
  readonly #tokens = new RetryTokens();
  #awake = new Set<Connection>();
  #answers = { second: 0, count: 0 };

  constructor(options: EndpointOptions) {
    this.#options = options;
    this.#byId = options.byId;
  }

  get connections(): Connection[] {
    return [...this.#connections];
  }

  /** Takes one datagram, which it may change. Never throws. */
  receive(bytes: Buffer, start: number, end: number, route: Route): void {
    try {
      this.#dispatch(bytes, start, end, route);
    } catch (error) {
      this.#options.report(error);
    }
  }

  #dispatch(bytes: Buffer, start: number, end: number, route: Route): void {
    const header = readHeader(bytes, start, end);
    const size = end - start;
    const connection =
      header?.type === 'foreign' ? undefined : this.#byId.get(header?.destination ?? '');
    if (header && connection) return connection.receive(bytes, header, end, route);
    if (size >= SMALLEST_RESET && this.#byResetToken.size > 0) {
      const token = bytes.toString('latin1', end - RESET_TOKEN_SIZE, end);
      const reset = this.#byResetToken.get(token);
      if (reset) return reset.drop('the peer has lost the connection');
    }
    if (header?.type === 'short' && this.#mayAnswer()) {
      this.#send(route, statelessReset(this.#resetToken(header.destination), size));
    }
    if (size < SMALLEST_MTU || !this.isAccepting) return;
    if (header?.type === 'foreign' && header.version !== 0 && this.#mayAnswer()) {
      this.#send(route, versionNegotiation(header));
    }
    if (header?.type === 'initial' && header.destination.length >= ID_SIZE) {
      this.#greet(bytes, header, end, route);
    }
  }

  #greet(bytes: Buffer, header: Header, end: number, route: Route): void {
    const { destination, source, token } = header;
    const firstId = this.#tokens.check(route, header);
    const isFull = this.#connections.size * CONNECTION_BYTES >= this.#options.account.limit;
    if (firstId === undefined && (isFull || this.#handshaking.size >= HANDSHAKES.retryFrom)) {
      const id = newId();
      return this.#send(route, retry(header, id, this.#tokens.make(route, id, destination)));
    }
    const isRefused = firstId === false || (isFull && !this.#makeRoom(route));
    const beforeRetry = firstId ? { id: firstId, token } : undefined;
    const connection = this.#open({
      isServer: true,
      route,
      peerId: source,
      initialId: destination,
      beforeRetry,
    });
    if (isRefused) {
      connection.paths.current.received = end - header.start;
      connection.fail(
        firstId === false
          ? new TransportError(Code.invalidToken, 'the token is stale')
          : new TransportError(Code.refused, 'there are too many connections'),
      );
      return connection.forget();
    }
    const handshake = new ServerHandshake(
      connection,
      (hello) => this.#options.hello(handshake, hello, route),
      () => this.#handshaking.delete(connection),
    );
    this.#handshaking.add(connection);
    connection.receive(bytes, header, end, route);
    const unwanted = !connection.hasHeard
      ? connection
      : this.#handshaking.size > HANDSHAKES.most && this.#handshaking.mostDispensable();
    if (!unwanted) return;
    unwanted.drop('there are too many handshakes');
    unwanted.forget();
  }

  /** Closes a connection of a network that would still have no fewer than that of the new client. */
  #makeRoom({ remoteAddress }: Route): boolean {
    const connections = this.#connections;
    const unwanted = connections.mostDispensable(connections.countOf(remoteAddress) + 1);
    unwanted?.fail(new TransportError(Code.internal, 'there are too many connections'));
    unwanted?.forget();
    return unwanted !== undefined;
  }

  #open(opening: Omit<Opening, 'ownId'>): Connection {
    const { socket, account, report } = this.#options;
    const host: ConnectionHost = {
      socket,
      account,
      report,
      issue: () => {
        const issued = this.#newOwnId();
        this.#byId.set(issued.id, connection);
        return issued;
      },
      withdraw: (id) => void this.#byId.delete(id),
      watchForReset: (token) => {
        if (this.#byResetToken.has(token)) return () => undefined;
        this.#byResetToken.set(token, connection);
        return () => void this.#byResetToken.delete(token);
      },
      wake: () => this.#wake(connection),
      forget: () => this.#forget(connection, opening.initialId),
    };
    const ownId = this.#newOwnId();
    const connection = new Connection(host, { ...opening, ownId });
    this.#byId.set(opening.initialId, connection).set(ownId.id, connection);
    this.#connections.add(connection);
    return connection;
  }

  #newOwnId(): OwnId {
    const id = newId();
    return { id, resetToken: this.#resetToken(id) };
  }

  #forget(connection: Connection, initialId: string): void {
    if (!this.#connections.delete(connection)) return;
    this.#byId.delete(initialId);
    this.#handshaking.delete(connection);
  }

  #wake(connection: Connection): void {
    if (this.#awake.size === 0) setImmediate(this.#flush);
    this.#awake.add(connection);
  }

  readonly #flush = (): void => {
    const awake = this.#awake;
    this.#awake = new Set();
    for (const connection of awake) connection.flush();
    this.#shed();
  };

  /** When all connections together hold too much, the network that holds the most loses its largest. */
  #shed(): void {
    const { account } = this.#options;
    if (account.bytes <= account.limit) return;
    const totals = new Map<string, number>();
    // The rank of each is what its network holds without the larger ones.
    const ranked = [...new Set(this.#byId.values())]
      .sort((a, b) => a.account.bytes - b.account.bytes)
      .map((connection) => {
        const network = networkOf(connection.origin);
        const rank = (totals.get(network) ?? 0) + connection.account.bytes;
        totals.set(network, rank);
        return { connection, rank };
      });
    for (const { connection } of ranked.sort((a, b) => b.rank - a.rank)) {
      if (account.bytes <= account.limit * 0.9) return;
      connection.fail(new TransportError(Code.internal, 'the server is short of memory'));
    }
  }

  #resetToken(id: string): string {
    const digest = createHmac('sha256', this.#options.resetKey).update(id, 'latin1').digest();
    return digest.toString('latin1', 0, RESET_TOKEN_SIZE);
  }

  #mayAnswer(): boolean {
    const second = Math.floor(performance.now() / 1000);
    if (second !== this.#answers.second) this.#answers = { second, count: 0 };
    return this.#answers.count++ < MOST_ANSWERS_PER_SECOND;
  }

  #send(route: Route, datagram: Buffer): void {
    this.#options.socket.send(route, datagram, datagram.length, datagram.length);
  }
}
