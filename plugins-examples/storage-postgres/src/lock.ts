import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger, Storage } from 'tsddy/sdk';
import type { Database } from './database.ts';

const POLL_INTERVAL = 200;

// A row has no owner column. Its holder is the one who knows its expiry to the microsecond.
const STAMP = 'extract(epoch from expires)::text';
const TAKE = `
  insert into certmagic_locks as held (key, expires) values ($1, now() + $2::interval)
  on conflict (key) do update set expires = excluded.expires where held.expires < now()
  returning ${STAMP} as stamp`;
const RENEW = `
  update certmagic_locks set expires = now() + $2::interval where key = $1 and ${STAMP} = $3
  returning ${STAMP} as stamp`;
const RELEASE = `delete from certmagic_locks where key = $1 and ${STAMP} = $2`;

/** Locks as rows that expire after `lifetime` milliseconds unless their holder renews them. */
export function postgresLocks(database: Database, lifetime: number, log: Logger): Storage['lock'] {
  const stampOf = async (sql: string, name: string, ...more: string[]) =>
    (await database.query<{ stamp: string }>(sql, name, `${lifetime} milliseconds`, ...more))[0]
      ?.stamp;

  /** Renews until `released` aborts, and gives the last stamp. */
  async function hold(name: string, first: string, released: AbortSignal): Promise<string> {
    let stamp = first;
    while (await sleep(lifetime / 3, true, { signal: released, ref: false }).catch(() => false)) {
      const next = await stampOf(RENEW, name, stamp).catch((error: unknown) => {
        log.warn('cannot renew a lock', { name, error });
        return stamp;
      });
      if (!next) log.warn('a lock has expired while it was held', { name });
      if (!next) break;
      stamp = next;
    }
    return stamp;
  }

  return async (name, { signal } = {}) => {
    signal?.throwIfAborted();
    let stamp;
    while (!(stamp = await stampOf(TAKE, name))) await sleep(POLL_INTERVAL, undefined, { signal });
    const released = new AbortController();
    const lastStamp = hold(name, stamp, released.signal);
    return {
      async release() {
        released.abort();
        await database.query(RELEASE, name, await lastStamp);
      },
    };
  };
}
