// A server's side of the handshake. It reads the ClientHello itself and has the terms chosen by it,
// which may take as long as obtaining a certificate. Only then does OpenSSL come in.
import { parseClientHello, type ClientHello, type TlsTerms } from '../../../../../sdk/index.ts';
import type { Connection, Handshaker } from './connection.ts';
import { Alert, Code, TransportError } from './errors.ts';
import { Level } from './packets.ts';
import { ALPN, TlsSession, type Agreement } from './tls.ts';

/** For each of the client's turns, and for the choice of the terms. */
const TURN_MS = 10_000;
const CHOICE_MS = 180_000;
/** The server's answer mostly comes within this time, and the acknowledgements then go along with it. */
const ANSWER_MS = 5;
/** What one TLS record holds. */
const LONGEST_HELLO = 2 ** 14;

const alert = (number: number, why: string) => new TransportError(Code.tls + number, why);

/** Hears how a handshake goes on. */
export interface HandshakeEvents {
  secured(agreement: Agreement): void;
  logSecret?(line: string): void;
}

export class ServerHandshake implements Handshaker {
  readonly connection: Connection;
  readonly #onHello: (hello: ClientHello) => void;
  readonly #onSecured: () => void;
  /** The ClientHello as a TLS record, which is what the parser reads. */
  #record = Buffer.of(22, 3, 1, 0, 0);
  #isWhole = false;
  #session: TlsSession | undefined = undefined;
  #events: HandshakeEvents | undefined = undefined;

  constructor(
    connection: Connection,
    onHello: (hello: ClientHello) => void,
    onSecured: () => void,
  ) {
    this.connection = connection;
    this.#onHello = onHello;
    this.#onSecured = onSecured;
    connection.handshaker = this;
    connection.handshakeDeadline = performance.now() + TURN_MS;
  }

  receive(level: Level, bytes: Buffer): void {
    if (this.#session) return this.#advance(this.#session, level, bytes);
    const record = (this.#record = Buffer.concat([this.#record, bytes]));
    const length = record.length - 5;
    if (length > LONGEST_HELLO)
      throw new TransportError(Code.cryptoBuffer, 'the ClientHello is too long');
    if (this.#isWhole || length < 4 || length < 4 + record.readUIntBE(6, 3)) return;
    this.#isWhole = true;
    record.writeUInt16BE(length, 3);
    const hello = readHello(record);
    if (!hello.alpn.includes(ALPN))
      throw alert(Alert.noApplicationProtocol, `the client does not speak ${ALPN}`);
    this.connection.handshakeDeadline = performance.now() + CHOICE_MS;
    this.connection.quietUntil = performance.now() + ANSWER_MS;
    this.#onHello(hello);
  }

  accept(terms: TlsTerms, events: HandshakeEvents): void {
    const { connection } = this;
    connection.attempt(() => {
      const hello = this.#record.subarray(5);
      this.#record = Buffer.alloc(0);
      this.#events = events;
      connection.quietUntil = 0;
      this.#session = TlsSession.forServer(terms, connection, events.logSecret);
      connection.handshakeDeadline = performance.now() + TURN_MS;
      this.#advance(this.#session, Level.initial, hello);
    });
  }

  /** The client learns as little as it would over TCP. */
  refuse(): void {
    this.connection.fail(alert(Alert.internalError, ''));
  }

  free(): void {
    this.#session?.free();
  }

  #advance(session: TlsSession, level: Level, bytes: Buffer): void {
    const agreement = session.advance(level, bytes);
    if (!agreement) return;
    session.free();
    this.connection.open();
    this.connection.quietUntil = performance.now() + ANSWER_MS;
    this.#onSecured();
    this.#events?.secured(agreement);
  }
}

function readHello(record: Buffer): ClientHello {
  try {
    const hello = parseClientHello(record);
    if (hello) return hello;
  } catch {
    // What is wrong with it is of no use to anybody.
  }
  throw alert(Alert.decodeError, 'the ClientHello is malformed');
}
