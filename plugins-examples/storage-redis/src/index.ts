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

/**
 * What every key begins with, and what version 0.1 made of the same config. The first may be nothing,
 * but not through a variable without a value.
 */
function prefixesOf({ key_prefix: written = DEFAULT_PREFIX }: RedisConfig, ctx: Context) {
  const text = written && (ctx.placeholders(written, { unknown: 'empty' })() || DEFAULT_PREFIX);
  return {
    wanted: text.trim().replace(/^\/+|\/+$/g, ''),
    former: text.replace(/^\/|\/$/g, '') || DEFAULT_PREFIX,
  };
}

/** What version 0.1 has stored stays in use. */
async function prefixInUse(
  connection: Connection,
  config: RedisConfig,
  ctx: Context,
): Promise<string> {
  const { wanted, former } = prefixesOf(config, ctx);
  if (wanted === former) return wanted;
  const isFolder = async (key: string) =>
    (await connection.use((redis) => redis.type(key))) === 'zset';
  const folders = ['', 'certificates', 'acme', 'pki'].map((name) => join(wanted, name));
  const found = await Promise.all(folders.map(isFolder));
  if (found.includes(true) || !(await isFolder(former))) return wanted;
  ctx.log.warn(
    `key_prefix means "${wanted}", but all data is below "${former}", which is used instead`,
  );
  return former;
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
    let prefix: string | undefined;
    const top = async () => (prefix ??= await prefixInUse(connection, config, ctx));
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
