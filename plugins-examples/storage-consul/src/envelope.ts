// A value in Consul is a marker and then JSON, encrypted with AES-GCM: the nonce, the text, the tag.
import { createCipheriv, createDecipheriv, randomBytes, type CipherGCMTypes } from 'node:crypto';

export interface Sealing {
  /** Without one, nothing is encrypted. */
  readonly key: Buffer | undefined;
  readonly marker: Buffer;
}

const NONCE = 12;
const TAG = 16;

// The config allows only the three lengths that AES has.
const algorithmOf = (key: Buffer) => `aes-${key.length * 8}-gcm` as CipherGCMTypes;

export function seal(value: Uint8Array, { key, marker }: Sealing): Buffer {
  const json = JSON.stringify({
    value: Buffer.from(value).toString('base64'),
    modified: new Date(),
  });
  const plain = Buffer.concat([marker, Buffer.from(json)]);
  if (!key) return plain;
  const nonce = randomBytes(NONCE);
  const cipher = createCipheriv(algorithmOf(key), key, nonce);
  return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

function decrypt(sealed: Buffer, key: Buffer, name: string): Buffer {
  try {
    const options = { authTagLength: TAG };
    const aes = createDecipheriv(algorithmOf(key), key, sealed.subarray(0, NONCE), options);
    aes.setAuthTag(sealed.subarray(-TAG));
    return Buffer.concat([aes.update(sealed.subarray(NONCE, -TAG)), aes.final()]);
  } catch {
    throw new Error(`${name} in Consul cannot be decrypted with this aes_key`);
  }
}

export function unseal(sealed: Buffer, { key, marker }: Sealing, name: string) {
  const plain = key ? decrypt(sealed, key, name) : sealed;
  try {
    if (!plain.subarray(0, marker.length).equals(marker)) throw new Error('another marker');
    const { value, modified } = JSON.parse(plain.subarray(marker.length).toString());
    return { value: Buffer.from(value ?? '', 'base64'), modified: new Date(modified) };
  } catch {
    // What the parser says would quote the value.
    throw new Error(`${name} in Consul was not stored with this value_prefix and aes_key`);
  }
}
