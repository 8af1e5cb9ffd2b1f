import ssh2 from 'ssh2';
import type { Context } from 'tsddy/sdk';
import { fingerprintOf } from './authorized-keys.ts';

const { generateKeyPairSync, parseKey } = ssh2.utils;
const TYPES = ['ed25519', 'ecdsa'] as const;
const LOCK_WAIT_MS = 60_000;

type KeyType = (typeof TYPES)[number];

function generate(type: KeyType) {
  for (;;) {
    const pair =
      type === 'ecdsa' ? generateKeyPairSync(type, { bits: 256 }) : generateKeyPairSync(type);
    // ssh2 drops leading zero bytes, which spoils one Ed25519 key in 256.
    if (!(parseKey(pair.private) instanceof Error)) return pair;
  }
}

async function create({ storage }: Context, name: string, type: KeyType): Promise<Uint8Array> {
  const lock = await storage.lock('ssh_host_keys', { signal: AbortSignal.timeout(LOCK_WAIT_MS) });
  try {
    const madeMeanwhile = await storage.load(name);
    if (madeMeanwhile) return madeMeanwhile;
    const pair = generate(type);
    await storage.store(`${name}.pub`, Buffer.from(`${pair.public}\n`));
    await storage.store(name, Buffer.from(pair.private));
    return Buffer.from(pair.private);
  } finally {
    await lock.release();
  }
}

/** The private host keys, from where kadeessh keeps them. Missing ones are made; none is replaced. */
export async function loadHostKeys(ctx: Context): Promise<string[]> {
  const keys: string[] = [];
  for (const type of TYPES) {
    const name = `ssh/signer/ssh_host_${type}_key`;
    const stored = (await ctx.storage.load(name)) ?? (await create(ctx, name, type));
    const text = Buffer.from(stored).toString();
    const key = parseKey(text);
    if (key instanceof Error || !key?.isPrivateKey()) {
      throw new Error(
        `${name} in storage is no private key in OpenSSH's format; restore or delete it`,
      );
    }
    ctx.log.info('host key', { type: key.type, fingerprint: fingerprintOf(key.getPublicSSH()) });
    keys.push(text);
  }
  return keys;
}
