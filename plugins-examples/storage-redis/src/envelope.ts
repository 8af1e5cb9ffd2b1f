import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { deflateRawSync, deflateSync, inflateRawSync, inflateSync } from 'node:zlib';

/** What Redis holds for a value, as JSON. */
export interface Envelope {
  /** In base64. */
  readonly value: string | null;
  readonly modified: string;
  readonly size: number;
  /** An index of `COMPRESSIONS`. */
  readonly compression: number;
  /** 1 for AES-256-GCM: the nonce, the cipher text, the tag. */
  readonly encryption: number;
}

/** How values are stored. */
export interface Packing {
  readonly compression: string;
  readonly secret?: Buffer;
}

const same = (bytes: Uint8Array) => bytes;
const NONE = { name: 'none', compress: same, expand: same };
const COMPRESSIONS = [
  NONE,
  { name: 'flate', compress: deflateRawSync, expand: inflateRawSync },
  { name: 'zlib', compress: deflateSync, expand: inflateSync },
];
const NONCE_LENGTH = 12;
const TAG_LENGTH = 16;

function encrypt(bytes: Uint8Array, secret: Buffer): Buffer {
  const nonce = randomBytes(NONCE_LENGTH);
  const cipher = createCipheriv('aes-256-gcm', secret, nonce);
  return Buffer.concat([nonce, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
}

function decrypt(bytes: Buffer, secret: Buffer | undefined, key: string): Buffer {
  if (!secret) throw new Error(`${key} is encrypted in Redis; set encryption_key`);
  const decipher = createDecipheriv('aes-256-gcm', secret, bytes.subarray(0, NONCE_LENGTH));
  try {
    decipher.setAuthTag(bytes.subarray(-TAG_LENGTH));
    return Buffer.concat([
      decipher.update(bytes.subarray(NONCE_LENGTH, -TAG_LENGTH)),
      decipher.final(),
    ]);
  } catch {
    throw new Error(`${key} in Redis cannot be decrypted with this encryption_key`);
  }
}

export function pack(value: Uint8Array, { compression, secret }: Packing): Envelope {
  const method = COMPRESSIONS.find(({ name }) => name === compression) ?? NONE;
  const compressed = method.compress(value);
  return {
    value: Buffer.from(secret ? encrypt(compressed, secret) : compressed).toString('base64'),
    modified: new Date().toISOString(),
    size: value.length,
    compression: COMPRESSIONS.indexOf(method),
    encryption: secret ? 1 : 0,
  };
}

export function unpack(envelope: Envelope, { secret }: Packing, key: string): Uint8Array {
  const method = COMPRESSIONS[envelope.compression];
  if (!method) throw new Error(`${key} in Redis is compressed in an unknown way`);
  const bytes = Buffer.from(envelope.value ?? '', 'base64');
  return method.expand(envelope.encryption ? decrypt(bytes, secret, key) : bytes);
}
