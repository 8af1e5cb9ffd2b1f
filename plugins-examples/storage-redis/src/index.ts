import {
  defineModule,
  definePlugin,
  leasedLocks,
  parseBoolean,
  parseDuration,
  type Context,
} from 'tsddy/sdk';
import { parseRedis, schema, type RedisConfig } from './config.ts';
import { Connection } from './connection.ts';
import type { Packing } from './envelope.ts';
import { redisLeases } from './lock.ts';
import { settingsOf } from './settings.ts';
import { join, redisTree } from './tree.ts';

const DEFAULT_PREFIX = 'caddy';

function packingOf(config: RedisConfig, ctx: Context): Packing {
  const expand = (text: string) => ctx.placeholders(text, { unknown: 'empty' })();
  const secret = config.encryption_key
    ? Buffer.from(expand(config.encryption_key)).subarray(0, 32)
    : undefined;
  if (secret && secret.length < 32)
    throw ctx.error('the key needs 32 characters', 'encryption_key');
  const written = expand(String(config.compression ?? '')) || 'false';
  const isOn = parseBoolean(written);
  if (isOn === undefined && written !== 'flate' && written !== 'zlib')
    throw ctx.error(`"${written}" is none of flate, zlib, true and false`, 'compression');
  return { secret, compression: isOn === undefined ? written : isOn ? 'flate' : 'none' };
}

/** What every key begins with. It may be nothing, but not through a variable without a value. */
function prefixOf({ key_prefix: written = DEFAULT_PREFIX }: RedisConfig, ctx: Context): string {
  const text = written && (ctx.placeholders(written, { unknown: 'empty' })() || DEFAULT_PREFIX);
  return text.trim().replace(/^\/+|\/+$/g, '');
}

/** Version 0.1 took an empty prefix for the default one. What it stored that way stays in use. */
async function prefixInUse(connection: Connection, ctx: Context): Promise<string> {
  const isFolder = async (key: string) =>
    (await connection.use((redis) => redis.type(key))) === 'zset';
  const found = await Promise.all(['', 'certificates', 'acme', 'pki'].map(isFolder));
  if (found.includes(true) || !(await isFolder(DEFAULT_PREFIX))) return '';
  ctx.log.warn(
    `key_prefix is empty, but all data is below "${DEFAULT_PREFIX}", which is used instead`,
  );
  return DEFAULT_PREFIX;
}

const redis = defineModule({
  id: 'storage.redis',
  description: 'Keeps certificates in Redis, for a cluster to share.',
  schema,
  caddyfile: { parse: parseRedis },
  async provision(config, ctx) {
    const packing = packingOf(config, ctx);
    const settings = await settingsOf(config, ctx);
    const connection = ctx.pool(
      JSON.stringify(settings),
      () => new Connection(settings),
      (each) => each.close(),
    );
    let prefix = prefixOf(config, ctx) || undefined;
    const top = async () => (prefix ??= await prefixInUse(connection, ctx));
    const tree = async () => redisTree(connection, await top(), packing);
    const lockKey = async (name: string) => join(await top(), `locks/${name}`);
    const lockLifetime = Math.ceil(parseDuration(config.lock_timeout, 10_000));
    return {
      store: async (key, value) => (await tree()).store(key, value),
      load: async (key) => (await tree()).load(key),
      delete: async (key) => (await tree()).delete(key),
      stat: async (key) => (await tree()).stat(key),
      list: async (key, options) => (await tree()).list(key, options),
      lock: leasedLocks(redisLeases(connection, lockKey, lockLifetime), ctx.log),
      async start() {
        if (ctx.thread.isMain) await connection.use((client) => client.ping());
      },
    };
  },
});

export default definePlugin({ modules: [redis] });
