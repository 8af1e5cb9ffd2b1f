// TLS 1.3 for QUIC, by OpenSSL's interface for other transports. OpenSSL calls back into JavaScript,
// and the process aborts if such a call throws or its thread is terminated during it. So the
// callbacks only take notes, which are acted on afterwards, and they only run behind a gate.
import { hkdfSync } from 'node:crypto';
import type { FunctionSignature } from 'node:ffi';
import { LRUCache } from 'lru-cache';
import type { TlsTerms } from '../../../../../sdk/index.ts';
import { whileNative } from '../thread/gate.ts';
import type { Connection } from './connection.ts';
import { Alert, Code, TransportError, violation } from './errors.ts';
import { Keys, SUITES } from './keys.ts';
import {
  ffi,
  must,
  openssl,
  ownLibrary,
  pin,
  pinCopy,
  takeReason,
  type Pinned,
} from './openssl.ts';
import { Level } from './packets.ts';

export const ALPN = 'h3';
const SESSION_SECONDS = 7 * 24 * 3600;

/** OpenSSL's numbers, which its headers give names to. */
const Control = {
  sessionCacheMode: 44,
  ticketKeys: 59,
  statusCallback: 63,
  statusResponse: 71,
  chainCertificate: 89,
  groups: 92,
  oldestVersion: 123,
  mode: 33,
};
const Verify = { peer: 1, failWithout: 2, partialChain: 0x80000n };
const [TLS_1_3, NO_AUTO_CHAIN, NO_TICKET] = [0x0304n, 8n, 1n << 14n];
const [WANT_READ, FIRST_CALLBACK_ID] = [2, 2001];
const [EXTENSION_OK, EXTENSION_FATAL, EXTENSION_NONE] = [0, 2, 3];
const LEVELS: (Level | undefined)[] = [
  Level.initial,
  undefined,
  Level.handshake,
  Level.application,
];

/** What the callbacks read and write during one call into OpenSSL. */
class Notes {
  readLevel: Level = Level.initial;
  writeLevel: Level = Level.initial;
  input: Pinned[] = [];
  readonly output: { level: Level; bytes: Buffer }[] = [];
  readonly secrets: { level: Level; isForWriting: boolean; secret: Buffer }[] = [];
  readonly keyLog: string[] = [];
  parameters: Buffer | undefined = undefined;
  alert: number = Alert.internalError;
  staple: Uint8Array | undefined = undefined;
}

let notes = new Notes();

const [INT, SIZE] = ['int32', 'uint64'] as const;
const copyOf = (pointer: bigint, length: bigint) =>
  length > 0n ? ffi.toBuffer(pointer, Number(length), true) : Buffer.alloc(0);

/** A C function that gives `failure` if `body` throws. Pointers reach it as numbers. */
function callback<const Types extends readonly (typeof INT | typeof SIZE)[]>(
  types: Types,
  body: (...args: { [K in keyof Types]: Types[K] extends typeof INT ? number : bigint }) => number,
  failure = 0,
): bigint {
  const signature: FunctionSignature = { return: INT, arguments: types };
  return ownLibrary.registerCallback(signature, (...args: never) => {
    try {
      return Reflect.apply(body, undefined, args);
    } catch {
      return failure;
    }
  });
}

/** The callbacks of QUIC, in the order of their IDs. */
const dispatch = pin(7 * 16);
[
  callback([SIZE, SIZE, SIZE, SIZE], (_, bytes, length, consumed) => {
    notes.output.push({ level: notes.writeLevel, bytes: copyOf(bytes, length) });
    ffi.setUint64(consumed, 0, length);
    return 1;
  }),
  callback([SIZE, SIZE, SIZE], (_, bytes, length) => {
    const [next] = notes.input;
    ffi.setUint64(bytes, 0, next?.pointer ?? 0n);
    ffi.setUint64(length, 0, next?.bytes.length ?? 0);
    return 1;
  }),
  callback([SIZE], () => Number(notes.input.shift() !== undefined)),
  callback([SIZE, INT, INT, SIZE, SIZE], (_, protection, direction, secret, length) => {
    const level = LEVELS[protection];
    if (level === undefined) return 0;
    notes[direction === 1 ? 'writeLevel' : 'readLevel'] = level;
    notes.secrets.push({ level, isForWriting: direction === 1, secret: copyOf(secret, length) });
    return 1;
  }),
  callback([SIZE, SIZE, SIZE], (_, bytes, length) => {
    notes.parameters = copyOf(bytes, length);
    return 1;
  }),
  callback([SIZE, INT], (_, alert) => {
    notes.alert = alert & 0xff;
    return 1;
  }),
].forEach((pointer, index) => {
  dispatch.bytes.writeInt32LE(FIRST_CALLBACK_ID + index, 16 * index);
  dispatch.bytes.writeBigUInt64LE(pointer, 16 * index + 8);
});

const ownProtocol = pinCopy(Buffer.from(ALPN));
const selectProtocol = callback(
  [SIZE, SIZE, SIZE, SIZE, INT],
  (_, chosen, chosenLength, list, length) => {
    if (!copyOf(list, BigInt(length)).includes(`\x02${ALPN}`)) return EXTENSION_FATAL;
    ffi.setUint64(chosen, 0, ownProtocol.pointer);
    ffi.setUint8(chosenLength, 0, ALPN.length);
    return EXTENSION_OK;
  },
  EXTENSION_FATAL,
);
const acceptAnyCertificate = callback([], () => 1);
const answerStatus = callback(
  [],
  () => (notes.staple ? EXTENSION_OK : EXTENSION_NONE),
  EXTENSION_NONE,
);
const logKey = callback([SIZE, SIZE], (_, line) => notes.keyLog.push(`${ffi.toString(line)}\n`));

/** Calls `use` with each thing that `read` finds in PEM text, and frees it. */
function eachInPem(
  pem: string,
  read: 'X509' | 'PrivateKey',
  use: (pointer: bigint, index: number) => void,
) {
  const text = pinCopy(Buffer.from(pem));
  const source = must(openssl.BIO_new_mem_buf(text.pointer, text.bytes.length), 'read PEM');
  try {
    for (let index = 0; ; index++) {
      const found = openssl[`PEM_read_bio_${read}`](source, null, null, '');
      if (index > 0 && found === 0n) return openssl.ERR_clear_error();
      must(found, `read ${read} from ${text.bytes.length} bytes of PEM`);
      try {
        use(found, index);
      } finally {
        openssl[read === 'X509' ? 'X509_free' : 'EVP_PKEY_free'](found);
      }
    }
  } finally {
    openssl.BIO_free(source);
    // This keeps the text alive for as long as OpenSSL reads it, and leaves no key lying about.
    text.bytes.fill(0);
  }
}

export function useKeyPair(context: bigint, { chain, key }: TlsTerms['certificate']): void {
  eachInPem(chain, 'X509', (certificate, index) => {
    const result =
      index === 0
        ? openssl.SSL_CTX_use_certificate(context, certificate)
        : openssl.SSL_CTX_ctrl(context, Control.chainCertificate, 1n, certificate);
    must(result, 'use a certificate');
  });
  eachInPem(key, 'PrivateKey', (each) =>
    must(openssl.SSL_CTX_use_PrivateKey(context, each), 'use a key'),
  );
}

function configure(
  context: bigint,
  { certificate, groups, ticketKey, clientAuthentication: auth }: TlsTerms,
) {
  const control = (command: number, number: bigint, pointer: string | Uint8Array | null = null) =>
    openssl.SSL_CTX_ctrl(context, command, number, pointer);
  must(control(Control.oldestVersion, TLS_1_3), 'require TLS 1.3');
  // Within one tuple, a share that the client has already sent wins, which saves a round trip.
  must(control(Control.groups, 0n, groups), 'set the curves');
  must(openssl.SSL_CTX_set_ciphersuites(context, [...SUITES.keys()].join(':')), 'set the suites');
  control(Control.sessionCacheMode, 0n);
  control(Control.mode, NO_AUTO_CHAIN);
  openssl.SSL_CTX_set_num_tickets(context, ticketKey ? 1n : 0n);
  openssl.SSL_CTX_set_timeout(context, BigInt(SESSION_SECONDS));
  if (ticketKey) {
    // The name stays, by which the right key is chosen. A ticket of TCP's does not open here.
    const secret = new Uint8Array(hkdfSync('sha256', ticketKey, '', 'quic tickets', 64));
    must(
      control(Control.ticketKeys, 80n, Buffer.concat([ticketKey.subarray(0, 16), secret])),
      'set the ticket key',
    );
  } else openssl.SSL_CTX_set_options(context, NO_TICKET);
  openssl.SSL_CTX_set_alpn_select_cb(context, selectProtocol, null);
  openssl.SSL_CTX_callback_ctrl(context, Control.statusCallback, answerStatus);
  useKeyPair(context, certificate);
  if (!auth) return;
  const mode = Verify.peer | (auth.requires ? Verify.failWithout : 0);
  openssl.SSL_CTX_set_verify(context, mode, auth.verifies ? null : acceptAnyCertificate);
  const store = openssl.SSL_CTX_get_cert_store(context);
  // As in Caddy, a trust pool may hold an intermediate without its root.
  openssl.X509_STORE_set_flags(store, Verify.partialChain);
  for (const pem of auth.authorities) {
    eachInPem(pem, 'X509', (authority) => {
      must(openssl.X509_STORE_add_cert(store, authority), 'trust a CA');
      must(openssl.SSL_CTX_add_client_CA(context, authority), 'name a CA');
    });
  }
}

/** A session keeps its context alive by itself. */
const contexts = new LRUCache<string, bigint>({
  max: 500,
  dispose: (context) => openssl.SSL_CTX_free(context),
});

function contextFor(terms: TlsTerms): bigint {
  const known = contexts.get(terms.id);
  if (known) return known;
  const context = must(openssl.SSL_CTX_new(openssl.TLS_method()), 'make a TLS context');
  try {
    configure(context, terms);
  } catch (error) {
    openssl.SSL_CTX_free(context);
    throw error;
  }
  contexts.set(terms.id, context);
  return context;
}

/** What a handshake has agreed on. The certificate is in DER. */
export interface Agreement {
  readonly cipherSuite: string;
  readonly resumed: boolean;
  readonly certificate: Uint8Array | undefined;
  readonly authorized: boolean;
}

/** One handshake. It gives its connection the bytes to send, the keys, and the peer's parameters. */
export class TlsSession {
  readonly #connection: Connection;
  readonly #notes = new Notes();
  /** OpenSSL keeps only a pointer to them. */
  readonly #ownParameters: Pinned;
  readonly #logSecret: ((line: string) => void) | undefined;
  #ssl: bigint;
  #hasParameters = false;

  /** Takes over `ssl`, which must know its role. */
  constructor(ssl: bigint, connection: Connection, logSecret?: (line: string) => void) {
    const { pointer, bytes } = (this.#ownParameters = pinCopy(connection.ownParameters()));
    this.#ssl = ssl;
    this.#connection = connection;
    this.#logSecret = logSecret;
    must(openssl.SSL_set_quic_tls_cbs(ssl, dispatch.pointer, null), 'set up QUIC');
    must(
      openssl.SSL_set_quic_tls_transport_params(ssl, pointer, BigInt(bytes.length)),
      'set up QUIC',
    );
  }

  static forServer(
    terms: TlsTerms,
    connection: Connection,
    logSecret?: (line: string) => void,
  ): TlsSession {
    const context = contextFor(terms);
    if (logSecret) openssl.SSL_CTX_set_keylog_callback(context, logKey);
    const ssl = must(openssl.SSL_new(context), 'begin a handshake');
    openssl.SSL_set_accept_state(ssl);
    const session = new TlsSession(ssl, connection, logSecret);
    const sessionContext = Buffer.from(terms.sessionContext);
    must(
      openssl.SSL_set_session_id_context(ssl, sessionContext, sessionContext.length),
      'bind the session',
    );
    const { staple } = terms.certificate;
    if (staple) {
      const length = BigInt(staple.length);
      openssl.SSL_ctrl(
        ssl,
        Control.statusResponse,
        length,
        openssl.CRYPTO_memdup(staple, length, '', 0),
      );
      session.#notes.staple = staple;
    }
    return session;
  }

  /** Takes the peer's next bytes, if any. Gives the agreement when the handshake is complete. */
  advance(level: Level, bytes: Buffer): Agreement | undefined {
    const [own, ssl] = [this.#notes, this.#ssl];
    if (ssl === 0n)
      throw new TransportError(Code.tls + Alert.unexpectedMessage, 'the handshake is over');
    if (level !== own.readLevel) throw violation('the handshake goes on at the wrong level');
    if (bytes.length > 0) own.input.push(pinCopy(bytes));
    notes = own;
    openssl.ERR_clear_error();
    const result = whileNative(() => openssl.SSL_do_handshake(ssl));
    if (result !== 1 && openssl.SSL_get_error(ssl, result) !== WANT_READ) {
      throw new TransportError(Code.tls + own.alert, takeReason());
    }
    this.#actOnNotes();
    return result === 1 ? this.#agreement() : undefined;
  }

  free(): void {
    const ssl = this.#ssl;
    this.#ssl = 0n;
    notes = this.#notes;
    if (ssl !== 0n) whileNative(() => openssl.SSL_free(ssl));
    this.#ownParameters.bytes.fill(0);
  }

  #suiteName(): string {
    const cipher =
      openssl.SSL_get_pending_cipher(this.#ssl) || openssl.SSL_get_current_cipher(this.#ssl);
    return ffi.toString(openssl.SSL_CIPHER_standard_name(cipher)) ?? '';
  }

  #actOnNotes(): void {
    const [own, connection] = [this.#notes, this.#connection];
    if (own.parameters && !this.#hasParameters) connection.takeParameters(own.parameters);
    this.#hasParameters = own.parameters !== undefined;
    for (const { level, isForWriting, secret } of own.secrets.splice(0)) {
      if (level === Level.application && !this.#hasParameters) {
        throw new TransportError(
          Code.tls + Alert.missingExtension,
          'there are no transport parameters',
        );
      }
      const suite = SUITES.get(this.#suiteName());
      if (!suite) throw new Error(`the cipher suite ${this.#suiteName()} is not one of QUIC's`);
      const { keys } = connection.spaces[level];
      keys[isForWriting ? 'sending' : 'receiving'] ??= new Keys(suite, secret, isForWriting);
    }
    for (const { level, bytes } of own.output.splice(0))
      connection.spaces[level].cryptoOut.write(bytes, false);
    for (const line of own.keyLog.splice(0)) this.#logSecret?.(line);
  }

  #agreement(): Agreement {
    const ssl = this.#ssl;
    const shown = openssl.SSL_get0_peer_certificate(ssl);
    const der =
      shown === 0n ? undefined : pin(must(openssl.i2d_X509(shown, null), 'copy a certificate'));
    if (der) openssl.i2d_X509(shown, BigUint64Array.of(der.pointer));
    return {
      cipherSuite: this.#suiteName(),
      resumed: openssl.SSL_session_reused(ssl) === 1,
      certificate: der?.bytes,
      authorized: der !== undefined && openssl.SSL_get_verify_result(ssl) === 0,
    };
  }
}
