import type { StorageLeases } from 'tsddy/sdk';
import type { Database } from './database.ts';

// The table has no column for the owner, so the fraction of a second in `expires` stands for it.
// That stays the same through renewals, even those whose answer, or whose row, a failover has lost.
const IS_OURS = 'extract(microseconds from held.expires)::bigint % 1000000 = $2::int';
const FRACTION = `$2::int * interval '1 microsecond'`;
const EXPIRY = `date_trunc('second', now() + $3::interval - ${FRACTION}) + interval '1s' + ${FRACTION}`;

const claimWhere = (condition: string) => `
  insert into certmagic_locks as held (key, expires) values ($1, ${EXPIRY})
  on conflict (key) do update set expires = excluded.expires where ${condition} returning key`;
const TAKE = claimWhere('held.expires < now()');
const RENEW = claimWhere(`held.expires < now() or ${IS_OURS}`);
const RELEASE = `delete from certmagic_locks as held where key = $1 and ${IS_OURS}`;

const fractionOf = (owner: string) => Number.parseInt(owner.slice(0, 8), 16) % 1e6;

/** Locks as rows that expire, up to a second later than `lifetime` says. */
export function postgresLeases(database: Database, lifetime: number): StorageLeases {
  const claim = async (sql: string, name: string, owner: string) =>
    (await database.query(sql, name, fractionOf(owner), `${lifetime} milliseconds`)).length > 0;
  return {
    lifetime,
    take: (name, owner) => claim(TAKE, name, owner),
    renew: (name, owner) => claim(RENEW, name, owner),
    release: async (name, owner) => void (await database.query(RELEASE, name, fractionOf(owner))),
    lastOutage: () => database.lastOutage,
  };
}
