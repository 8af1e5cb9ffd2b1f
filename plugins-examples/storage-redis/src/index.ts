import { defineModule, definePlugin, parseDuration } from 'tsddy/sdk';
import { parseRedis, schema } from './config.ts';
import { openRedis } from './connection.ts';
import { redisLocks } from './lock.ts';
import { redisTree } from './tree.ts';

const redis = defineModule({
  id: 'storage.redis',
  description: 'Keeps certificates in Redis, for a cluster to share.',
  schema,
  caddyfile: { parse: parseRedis },
  async provision(config, ctx) {
    const expand = (text = '') => ctx.placeholders(text, { unknown: 'empty' })();
    for (const option of ['route_by_latency', 'route_randomly'] as const) {
      if (config[option])
        ctx.warn(`${option} has no effect: reads always go to the master`, option);
    }
    const secret = config.encryption_key
      ? Buffer.from(expand(config.encryption_key)).subarray(0, 32)
      : undefined;
    if (secret && secret.length < 32)
      throw ctx.error('the key needs 32 characters', 'encryption_key');
    const compression = String(config.compression).replace('true', 'flate');
    const top = expand(config.key_prefix).replace(/^\/|\/$/g, '') || 'caddy';
    const lockLifetime = Math.ceil(parseDuration(config.lock_timeout, 10_000));
    const use = await openRedis(config, ctx);
    return {
      ...redisTree(use, top, { compression, secret }),
      lock: redisLocks(use, top, lockLifetime, ctx.log),
      async start() {
        if (ctx.thread.isMain) await use((client) => client.ping());
      },
    };
  },
});

export default definePlugin({ modules: [redis] });
