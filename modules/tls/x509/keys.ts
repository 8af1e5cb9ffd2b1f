import { generateKeyPair, type KeyObject } from 'node:crypto';
import { promisify } from 'node:util';

const generate = promisify(generateKeyPair);

const GENERATORS = {
  ed25519: () => generate('ed25519'),
  p256: () => generate('ec', { namedCurve: 'P-256' }),
  p384: () => generate('ec', { namedCurve: 'P-384' }),
  rsa2048: () => generate('rsa', { modulusLength: 2048 }),
  rsa4096: () => generate('rsa', { modulusLength: 4096 }),
};

export type KeyType = keyof typeof GENERATORS;

export const isKeyType = (text: string): text is KeyType => Object.hasOwn(GENERATORS, text);

export const KEY_TYPES = Object.keys(GENERATORS);

export async function generateKey(type: KeyType = 'p256'): Promise<KeyObject> {
  return (await GENERATORS[type]()).privateKey;
}
