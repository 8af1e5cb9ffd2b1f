import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from './logging.ts';
import type { Storage, StorageLock } from './storage.ts';

/** Entries of a database that expire by themselves. `owner` is a UUID, new for each lock. */
export interface StorageLeases {
  /** The milliseconds that an entry lasts after `take` or `renew`. */
  readonly lifetime: number;
  /** The milliseconds between two tries to take an entry. 200 unless given. */
  readonly pollInterval?: number;
  /** Makes the entry, unless there is a live one. */
  take(name: string, owner: string): Promise<boolean>;
  /** Prolongs the owner's entry, or makes it again. False if another owner has a live one. */
  renew(name: string, owner: string): Promise<boolean>;
  /** Removes the entry if it is the owner's. */
  release(name: string, owner: string): Promise<void>;
  /** When the database was last found to be away, by `performance.now()`; undefined if never. */
  lastOutage(): number | undefined;
}

const POLL_INTERVAL = 200;
/** How long after us a holder may find that the database is back. */
const RECONNECT_TIME = 1000;

function hold(leases: StorageLeases, name: string, owner: string, log: Logger): StorageLock {
  const released = new AbortController();
  const { signal } = released;
  async function keepRenewing(): Promise<void> {
    let problem: 'away' | 'lost' | undefined;
    while (await sleep(leases.lifetime / 3, true, { signal, ref: false }).catch(() => false)) {
      try {
        const isOurs = await leases.renew(name, owner);
        if (!isOurs && problem !== 'lost') log.warn('a lock has gone to another server', { name });
        problem = isOurs ? undefined : 'lost';
      } catch (error) {
        if (problem !== 'away') log.warn('cannot renew a lock', { name, error });
        problem = 'away';
      }
    }
  }
  const renewing = keepRenewing();
  return {
    async release() {
      released.abort();
      await renewing;
      // The work under the lock is done, and must not count as failed for this.
      await leases.release(name, owner).catch((error: unknown) => {
        log.warn('cannot release a lock, which is left to expire', { name, error });
      });
    },
  };
}

/**
 * The `lock` of a storage in a database. A restart or a failover may lose an entry, or outlast it.
 * Its holder then makes it again, and after an outage everyone else waits long enough for that.
 */
export function leasedLocks(leases: StorageLeases, log: Logger): Storage['lock'] {
  const grace = leases.lifetime / 3 + RECONNECT_TIME;
  return async (name, { signal } = {}) => {
    const owner = randomUUID();
    for (;;) {
      signal?.throwIfAborted();
      const isTaken = await leases.take(name, owner);
      const graceLeft = (leases.lastOutage() ?? -Infinity) + grace - performance.now();
      if (isTaken && graceLeft <= 0) return hold(leases, name, owner, log);
      if (isTaken) await leases.release(name, owner);
      await sleep(Math.max(leases.pollInterval ?? POLL_INTERVAL, graceLeft), undefined, { signal });
    }
  };
}
