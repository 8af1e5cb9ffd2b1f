// The keys of tokens: those that `crypto` lines name, and those derived from the secret in storage.
import {
  createHmac,
  createPrivateKey,
  createPublicKey,
  createSecretKey,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Storage } from 'tsddy/sdk';
import { splitWords, unsupported, type PolicyConfig, type PortalConfig } from './config.ts';

export interface TokenKey {
  readonly id?: string;
  /** All that this key may be used with, whatever a token says. The first one signs. */
  readonly algorithms: readonly [string, ...string[]];
  readonly verifying: KeyObject;
  readonly signing?: KeyObject;
}

export interface KeyConfig {
  readonly keys: TokenKey[];
  readonly tokenNames: string[];
  /** In seconds. */
  lifetime?: number;
}

const SECRET_KEY = 'security/secret';
const SECRET_BYTES = 32;
const SHORTEST_SHARED_SECRET = 16;
const CURVES: Record<string, string> = {
  prime256v1: 'ES256',
  secp384r1: 'ES384',
  secp521r1: 'ES512',
};
const USES = ['sign', 'verify', 'sign-verify', 'auto'];

/** The one secret of all servers that share the storage. The first of them makes it. */
export async function loadSecret(storage: Storage, signal: AbortSignal): Promise<Uint8Array> {
  let secret = await storage.load(SECRET_KEY);
  if (!secret) {
    const lock = await storage.lock('security_secret', { signal });
    try {
      secret = await storage.load(SECRET_KEY);
      if (!secret) await storage.store(SECRET_KEY, (secret = randomBytes(SECRET_BYTES)));
    } finally {
      await lock.release();
    }
  }
  if (secret.length === SECRET_BYTES) return secret;
  throw new Error(`${SECRET_KEY} in the storage is damaged; delete it, which signs everyone out`);
}

/** A key for one purpose, which is good for no other. */
export const deriveKey = (secret: Uint8Array, ...purpose: string[]) =>
  createHmac('sha256', secret).update(JSON.stringify(purpose)).digest();

export function automaticKey(secret: Uint8Array, portal: string): TokenKey {
  const key = createSecretKey(deriveKey(secret, 'token', portal));
  return { algorithms: ['HS256'], verifying: key, signing: key };
}

function algorithmsOf(key: KeyObject): TokenKey['algorithms'] {
  const { modulusLength = 0, namedCurve = '' } = key.asymmetricKeyDetails ?? {};
  if (key.asymmetricKeyType === 'rsa' && modulusLength >= 2048) return ['RS512', 'RS384', 'RS256'];
  const algorithm = CURVES[namedCurve];
  if (algorithm) return [algorithm];
  throw new Error('a key must be RSA of 2048 bits or more, or ECDSA on P-256, P-384 or P-521');
}

function readKey(words: string[], signs: boolean): Omit<TokenKey, 'id'> {
  const [first = '', source, name = '', ...rest] = words;
  const form = rest.join(' ');
  let text = first;
  let isFile = false;
  if (words.length > 1) {
    const isEnv = source === 'env' && /^(as (file|key|value))?$/.test(form);
    if (first !== 'from' || !name)
      throw new Error(
        'write "crypto key [ID] USE SECRET", or "from file PATH" or "from env NAME" for SECRET',
      );
    if (!isEnv && (source !== 'file' || form))
      throw new Error(unsupported(`from ${source} ${form}`.trim()));
    text = isEnv ? (process.env[name] ?? '') : name;
    if (text === '') throw new Error(`the variable ${name} is empty`);
    isFile = !isEnv || form === 'as file';
    if (isFile) text = readFileSync(text, 'utf8');
  }
  // A public key must never pass for a shared secret.
  if (isFile || text.includes('-----BEGIN')) {
    const verifying = createPublicKey(text);
    if (signs && !text.includes('PRIVATE KEY')) throw new Error('a public key cannot sign');
    return {
      algorithms: algorithmsOf(verifying),
      verifying,
      signing: signs ? createPrivateKey(text) : undefined,
    };
  }
  if (text.length < SHORTEST_SHARED_SECRET) {
    throw new Error(`a shared secret needs ${SHORTEST_SHARED_SECRET} characters or more`);
  }
  const key = createSecretKey(Buffer.from(text));
  return {
    algorithms: ['HS512', 'HS384', 'HS256'],
    verifying: key,
    signing: signs ? key : undefined,
  };
}

export function parseKeys({
  raw_crypto_key_store_config: lines = [],
  crypto_key_store_config: derived = {},
}: PortalConfig | PolicyConfig): KeyConfig {
  if (lines.length === 0 && Object.keys(derived).some((key) => !key.startsWith('auto_generate'))) {
    throw new Error(`${unsupported('crypto_key_store_config')}; write raw_crypto_key_store_config`);
  }
  const config: KeyConfig = { keys: [], tokenNames: [] };
  for (const line of lines) {
    const [, kind, ...words] = splitWords(line);
    const hasId = kind === 'key' && ![...USES, 'token'].includes(words[0] ?? '');
    const id = hasId ? words.shift() : undefined;
    const [use = '', ...rest] = words;
    const [setting, value = ''] = rest;
    if (kind === 'key' && USES.includes(use)) {
      config.keys.push({ id, ...readKey(rest, use !== 'verify') });
    } else if (use === 'system' || use === 'autogenerate') {
      throw new Error(unsupported(`crypto ${kind} ${use}`));
    } else if ((kind !== 'key' && kind !== 'default') || use !== 'token' || rest.length !== 2) {
      throw new Error(
        'a crypto line is "crypto key [ID] sign-verify|sign|verify …" or "crypto default token name|lifetime …"',
      );
    } else if (setting === 'name' && /^[\w.-]+$/.test(value)) config.tokenNames.push(value);
    else if (setting === 'lifetime' && /^[1-9]\d{0,8}$/.test(value))
      config.lifetime = Number(value);
    else throw new Error(`"token ${setting} ${value}" is neither a name nor a lifetime in seconds`);
  }
  return config;
}
