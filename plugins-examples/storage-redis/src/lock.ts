import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger, Storage } from 'tsddy/sdk';
import type { UseRedis } from './connection.ts';

const POLL_INTERVAL = 200;
/** A lifetime of 0 deletes the key. */
const SET_LIFETIME_IF_OURS = `
  if redis.call('get', KEYS[1]) ~= ARGV[1] then return 0 end
  return redis.call('pexpire', KEYS[1], ARGV[2])`;

/** Locks as keys that expire after `lifetime` milliseconds unless their holder renews them. */
export function redisLocks(
  use: UseRedis,
  top: string,
  lifetime: number,
  log: Logger,
): Storage['lock'] {
  return async (name, { signal } = {}) => {
    const key = `${top}/locks/${name}`;
    const owner = randomUUID();
    signal?.throwIfAborted();
    while (!(await use((redis) => redis.set(key, owner, 'PX', lifetime, 'NX')))) {
      await sleep(POLL_INTERVAL, undefined, { signal });
    }
    const keepFor = (time: number) =>
      use((redis) => redis.eval(SET_LIFETIME_IF_OURS, 1, key, owner, time));
    async function renew(): Promise<void> {
      if (await keepFor(lifetime)) return;
      clearInterval(timer);
      throw new Error('it has expired');
    }
    const timer = setInterval(() => {
      renew().catch((error: unknown) => log.warn('cannot renew a lock', { name, error }));
    }, lifetime / 3).unref();
    return {
      async release() {
        clearInterval(timer);
        await keepFor(0);
      },
    };
  };
}
