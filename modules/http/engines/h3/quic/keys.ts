// Packet protection (RFC 9001, section 5). The ciphers are OpenSSL's, called directly and in place,
// because node:crypto would make two new cipher objects for every packet.
import { createHmac } from 'node:crypto';
import { Code, TransportError } from './errors.ts';
import { ffi, must, openssl, pin } from './openssl.ts';

export const TAG_SIZE = 16;
const SAMPLE_SIZE = 16;
const [GET_TAG, SET_TAG] = [0x10, 0x11];
const INITIAL_SALT = Buffer.from('38762cf7f55934b34d179ae6a4c80cadccbb7f0a', 'hex');

/** Half of what AES-GCM may protect with one key, and the forgeries that ChaCha20 may meet. */
const PACKETS_PER_KEY = 2 ** 22;
const MOST_FORGERIES = 2 ** 36;

export interface Suite {
  readonly hash: string;
  readonly keySize: number;
  readonly cipher: string;
  readonly mask: string;
}

const AES_128 = { hash: 'sha256', keySize: 16, cipher: 'AES-128-GCM', mask: 'AES-128-ECB' };

/** By IANA name, best first. */
export const SUITES = new Map<string, Suite>([
  ['TLS_AES_128_GCM_SHA256', AES_128],
  [
    'TLS_AES_256_GCM_SHA384',
    { hash: 'sha384', keySize: 32, cipher: 'AES-256-GCM', mask: 'AES-256-ECB' },
  ],
  [
    'TLS_CHACHA20_POLY1305_SHA256',
    { hash: 'sha256', keySize: 32, cipher: 'ChaCha20-Poly1305', mask: 'ChaCha20' },
  ],
]);

/** TLS's HKDF-Expand-Label with no context. No output is longer than one block of the hash. */
function expand(hash: string, secret: Buffer, label: string, length: number): Buffer {
  const info = `\0${String.fromCharCode(length, 6 + label.length)}tls13 ${label}\0\x01`;
  return createHmac(hash, secret).update(info, 'latin1').digest().subarray(0, length);
}

const nonce = pin(12);
const mask = pin(SAMPLE_SIZE);
const zeros = pin(5);
/** Takes the lengths that OpenSSL reports. */
const ignored = pin(4);
const ciphers = new Map<string, bigint>();

function newCipher(name: string, key: Buffer, encrypts: boolean): bigint {
  const fetch = () => must(openssl.EVP_CIPHER_fetch(null, name, null), `load ${name}`);
  const cipher = ciphers.getOrInsertComputed(name, fetch);
  const context = must(openssl.EVP_CIPHER_CTX_new(), 'make a cipher');
  must(openssl.EVP_CipherInit_ex(context, cipher, null, key, null, Number(encrypts)), 'set a key');
  return context;
}

/** Where the parts of one packet lie in a buffer. `end` is after its tag. */
export interface PacketBounds {
  readonly start: number;
  readonly numberAt: number;
  readonly end: number;
}

let last = { bytes: zeros.bytes, pointer: zeros.pointer };

/** The address of a packet. A mistake here would be no exception, so the bounds are checked. */
function addressOf(bytes: Buffer, { start, numberAt, end }: PacketBounds): bigint {
  if (!(
    start >= 0 &&
    start < numberAt &&
    numberAt + 4 + SAMPLE_SIZE <= end &&
    end <= bytes.length
  )) {
    throw new RangeError('a packet is outside its buffer');
  }
  if (last.bytes !== bytes) last = { bytes, pointer: ffi.getRawPointer(bytes) };
  return last.pointer;
}

/** Protects the packets of one direction under one secret. It must be freed. */
export class Keys {
  readonly #suite: Suite;
  readonly #secret: Buffer;
  readonly #encrypts: boolean;
  readonly #iv: Buffer;
  readonly #maskKey: Buffer;
  #cipher: bigint;
  #masker: bigint;

  constructor(suite: Suite, secret: Buffer, encrypts: boolean, maskKey?: Buffer) {
    const { hash, keySize } = suite;
    this.#suite = suite;
    this.#secret = secret;
    this.#encrypts = encrypts;
    this.#iv = expand(hash, secret, 'quic iv', 12);
    this.#maskKey = maskKey ?? expand(hash, secret, 'quic hp', keySize);
    this.#cipher = newCipher(suite.cipher, expand(hash, secret, 'quic key', keySize), encrypts);
    this.#masker = newCipher(suite.mask, this.#maskKey, true);
  }

  /** The keys of Initial packets, which follow from the ID that the client first sent to. */
  static initial(id: string, isServer: boolean): { sending: Keys; receiving: Keys } {
    const common = createHmac('sha256', INITIAL_SALT).update(id, 'latin1').digest();
    const keysOf = (isOfServer: boolean) => {
      const secret = expand('sha256', common, isOfServer ? 'server in' : 'client in', 32);
      return new Keys(AES_128, secret, isOfServer === isServer);
    };
    return { sending: keysOf(isServer), receiving: keysOf(!isServer) };
  }

  /** The keys after a key update. */
  next(): Keys {
    const secret = expand(this.#suite.hash, this.#secret, 'quic ku', this.#secret.length);
    return new Keys(this.#suite, secret, this.#encrypts, this.#maskKey);
  }

  /** Encrypts a packet whose header is whole, writes its tag, and masks the header. */
  seal(bytes: Buffer, bounds: PacketBounds, number: number): void {
    const base = addressOf(bytes, bounds);
    const size = ((bytes[bounds.start] ?? 0) & 3) + 1;
    const tag = this.#crypt(base, bounds, size, number);
    must(openssl.EVP_CipherFinal_ex(this.#cipher, tag, ignored.pointer), 'encrypt');
    must(openssl.EVP_CIPHER_CTX_ctrl(this.#cipher, GET_TAG, TAG_SIZE, tag), 'encrypt');
    this.#toggleMask(bytes, base, bounds, size);
  }

  /** Takes the mask off a header, and gives the packet's number, which is the one nearest `expected`. */
  unmask(bytes: Buffer, bounds: PacketBounds, expected: number): number {
    const size = this.#toggleMask(bytes, addressOf(bytes, bounds), bounds, undefined);
    return widenNumber(bytes.readUIntBE(bounds.numberAt, size), size, expected);
  }

  /** Decrypts an unmasked packet in place. False if it is not authentic. */
  open(bytes: Buffer, bounds: PacketBounds, number: number): boolean {
    const size = ((bytes[bounds.start] ?? 0) & 3) + 1;
    const tag = this.#crypt(addressOf(bytes, bounds), bounds, size, number);
    must(openssl.EVP_CIPHER_CTX_ctrl(this.#cipher, SET_TAG, TAG_SIZE, tag), 'decrypt');
    if (openssl.EVP_CipherFinal_ex(this.#cipher, tag, ignored.pointer) === 1) return true;
    openssl.ERR_clear_error();
    return false;
  }

  free(): void {
    openssl.EVP_CIPHER_CTX_free(this.#cipher);
    openssl.EVP_CIPHER_CTX_free(this.#masker);
    this.#cipher = this.#masker = 0n;
  }

  /** Runs the cipher over a packet, and returns the address of its tag. */
  #crypt(base: bigint, { start, numberAt, end }: PacketBounds, size: number, number: number) {
    const cipher = this.#cipher;
    if (cipher === 0n) throw new Error('these keys have been freed');
    const [iv, bytes] = [this.#iv, nonce.bytes];
    bytes.writeInt32BE(iv.readInt32BE(0), 0);
    bytes.writeInt32BE(iv.readInt32BE(4) ^ Math.floor(number / 2 ** 32), 4);
    bytes.writeInt32BE(iv.readInt32BE(8) ^ number, 8);
    const payloadAt = numberAt + size;
    const [header, payload] = [base + BigInt(start), base + BigInt(payloadAt)];
    const length = end - TAG_SIZE - payloadAt;
    const worked =
      openssl.EVP_CipherInit_ex(cipher, 0n, 0n, 0n, nonce.pointer, -1) &&
      openssl.EVP_CipherUpdate(cipher, 0n, ignored.pointer, header, payloadAt - start) &&
      openssl.EVP_CipherUpdate(cipher, payload, ignored.pointer, payload, length);
    must(worked, 'run a cipher');
    return payload + BigInt(length);
  }

  /** `size` is that of the packet number, which a masked header hides. Returns it. */
  #toggleMask(bytes: Buffer, base: bigint, bounds: PacketBounds, size: number | undefined): number {
    const masker = this.#masker;
    if (masker === 0n) throw new Error('these keys have been freed');
    const { start, numberAt } = bounds;
    const sample = base + BigInt(numberAt + 4);
    const worked =
      this.#suite.mask === 'ChaCha20'
        ? openssl.EVP_CipherInit_ex(masker, 0n, 0n, 0n, sample, -1) &&
          openssl.EVP_CipherUpdate(masker, mask.pointer, ignored.pointer, zeros.pointer, 5)
        : openssl.EVP_CipherUpdate(masker, mask.pointer, ignored.pointer, sample, SAMPLE_SIZE);
    must(worked, 'mask a header');
    const before = bytes[start] ?? 0;
    const first = (bytes[start] = before ^ ((mask.bytes[0] ?? 0) & (before & 0x80 ? 0x0f : 0x1f)));
    const length = size ?? (first & 3) + 1;
    for (let i = 0; i < length; i++) {
      bytes[numberAt + i] = (bytes[numberAt + i] ?? 0) ^ (mask.bytes[1 + i] ?? 0);
    }
    return length;
  }
}

/** The packet number that ends in these `size` bytes and is nearest to `expected`. */
export function widenNumber(lowBytes: number, size: number, expected: number): number {
  const span = 256 ** size;
  const candidate = expected - (expected % span) + lowBytes;
  if (candidate <= expected - span / 2) return candidate + span;
  return candidate > expected + span / 2 && candidate >= span ? candidate - span : candidate;
}

/** The keys of one encryption level. Those of the last level can be updated (RFC 9001, section 6). */
export class KeyRing {
  sending: Keys | undefined = undefined;
  receiving: Keys | undefined = undefined;
  /** The key phase bit of the packets that we send. */
  phase = 0;
  #receivingPhase = 0;
  #next: Keys | undefined = undefined;
  /** For packets that were overtaken by a key update. */
  #previous: { keys: Keys; until: number } | undefined = undefined;
  /** The first packet numbers of the current phase. */
  #firstSent = 0;
  #firstReceived = 0;
  #hasAcknowledged = true;
  #forgeries = 0;

  /**
   * Decrypts an unmasked packet, and follows the peer to new keys. `nextNumber` is that of our next
   * packet, and the old keys are kept for `patience` milliseconds.
   */
  open(bytes: Buffer, bounds: PacketBounds, number: number, nextNumber: number, patience: number) {
    const current = this.receiving;
    if (!current) return false;
    if (this.#previous && performance.now() > this.#previous.until) this.#dropPrevious();
    const first = bytes[bounds.start] ?? 0;
    const isCurrent = first >= 0x80 || ((first >> 2) & 1) === this.#receivingPhase;
    const isOld = number < this.#firstReceived;
    const keys = isCurrent
      ? current
      : isOld
        ? this.#previous?.keys
        : (this.#next ??= current.next());
    if (!keys?.open(bytes, bounds, number)) {
      if (++this.#forgeries < MOST_FORGERIES) return false;
      throw new TransportError(Code.aeadLimit, 'too many packets were forged');
    }
    if (keys !== this.#next) return true;
    if (!this.#hasAcknowledged) {
      throw new TransportError(Code.keyUpdate, 'the keys were updated twice in a row');
    }
    this.#dropPrevious();
    this.#previous = { keys: current, until: performance.now() + patience };
    [this.receiving, this.#next] = [keys, undefined];
    this.#receivingPhase ^= 1;
    this.#firstReceived = number;
    this.#hasAcknowledged = false;
    if (this.phase !== this.#receivingPhase) this.update(nextNumber);
    return true;
  }

  /** An acknowledgement has been sent, so the peer may update its keys again. */
  acknowledged(): void {
    this.#hasAcknowledged = true;
  }

  /** Moves to new keys before the current ones are worn out. */
  updateIfDue(nextNumber: number, largestAcknowledged: number): void {
    const used = nextNumber - this.#firstSent;
    if (used < PACKETS_PER_KEY) return;
    const mayUpdate = this.phase === this.#receivingPhase && largestAcknowledged >= this.#firstSent;
    if (mayUpdate) this.update(nextNumber);
    else if (used > 1.9 * PACKETS_PER_KEY) {
      throw new TransportError(Code.aeadLimit, 'the peer does not follow a key update');
    }
  }

  update(nextNumber: number): void {
    const old = this.sending;
    this.sending = old?.next();
    old?.free();
    this.phase ^= 1;
    this.#firstSent = nextNumber;
  }

  free(): void {
    for (const keys of [this.sending, this.receiving, this.#next]) keys?.free();
    this.sending = this.receiving = this.#next = undefined;
    this.#dropPrevious();
  }

  #dropPrevious(): void {
    this.#previous?.keys.free();
    this.#previous = undefined;
  }
}
