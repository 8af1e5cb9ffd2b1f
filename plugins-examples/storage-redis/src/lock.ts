import type { StorageLeases } from 'tsddy/sdk';
import type { Connection } from './connection.ts';

const HOLD = `
  local owner = redis.call('get', KEYS[1])
  if owner and owner ~= ARGV[1] then return 0 end
  redis.call('set', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return 1`;
const RELEASE = `
  if redis.call('get', KEYS[1]) == ARGV[1] then redis.call('del', KEYS[1]) end`;

/** Locks as keys that expire, and whose value is their owner. */
export function redisLeases(
  connection: Connection,
  keyOf: (name: string) => Promise<string>,
  lifetime: number,
): StorageLeases {
  async function run(script: string, name: string, owner: string): Promise<boolean> {
    const key = await keyOf(name);
    return Boolean(await connection.use((redis) => redis.eval(script, 1, key, owner, lifetime)));
  }
  return {
    lifetime,
    take: (name, owner) => run(HOLD, name, owner),
    renew: (name, owner) => run(HOLD, name, owner),
    release: async (name, owner) => void (await run(RELEASE, name, owner)),
    lastOutage: () => connection.lastOutage,
  };
}
