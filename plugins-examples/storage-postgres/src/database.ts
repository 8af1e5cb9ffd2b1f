import { setTimeout as sleep } from 'node:timers/promises';
import type { Pool, QueryResultRow } from 'pg';
import { joinHostPort, messageOf } from 'tsddy/sdk';
import { NetworkError } from 'tsddy/sdk/net';
import type { Settings } from './settings.ts';

/** Sent as one query this is one transaction, and the lock lets servers start at the same moment. */
const CREATE_TABLES = `
  select pg_advisory_xact_lock(hashtext('certmagic_data'));
  create table if not exists certmagic_data (
    key text primary key, value bytea, modified timestamptz default current_timestamp);
  create table if not exists certmagic_locks (
    key text primary key, expires timestamptz default current_timestamp)`;

const CHECK_TABLES = 'select from certmagic_data, certmagic_locks limit 0';
const IS_WRITABLE = `select where current_setting('transaction_read_only') = 'off'`;

/** SQLSTATEs: a broken connection, a shutdown or start, read-only, too many clients, a conflict. */
const NOT_NOW = /^(08|57P0[1235]|25006|53300|40)/;

function mayPass(error: unknown): boolean {
  if (error instanceof AggregateError) return error.errors.some(mayPass);
  const { severity, code } = Object(error);
  if (severity) return NOT_NOW.test(code);
  const { fault } = NetworkError.from(error);
  return (
    !/certificate|wrong-name/.test(fault) &&
    !/SASL|support SSL|asks for a password/.test(messageOf(error))
  );
}

/** Queries that wait for a connection would be forgotten by an earlier `end`. */
async function retire(pool: Pool): Promise<void> {
  while (pool.waitingCount > 0) await sleep(50);
  await pool.end();
}

/** One thread's connections. The first query finds a server and sees to the tables. */
export class Database {
  readonly #settings: Settings;
  #pool?: Promise<Pool>;
  #isClosed = false;
  /** See `StorageLeases`. */
  lastOutage?: number;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Runs a statement that is safe to repeat, and repeats it through a restart or a failover. */
  async query<Row extends QueryResultRow>(sql: string, ...values: unknown[]): Promise<Row[]> {
    const { endpoints, queryTimeout } = this.#settings;
    const deadline = performance.now() + queryTimeout;
    for (let attempt = 0; ; attempt++) {
      const opening = (this.#pool ??= this.#open());
      let pool: Pool | undefined;
      try {
        pool = await opening;
        return (await pool.query<Row>(sql, values)).rows;
      } catch (cause) {
        const isOutage = mayPass(cause);
        if (isOutage) this.lastOutage = performance.now();
        // The other connections lead to the same server, which may hang or have become a standby.
        if ((isOutage || !pool) && this.#pool === opening) void this.#drop();
        if (!isOutage || this.#isClosed || (attempt > 0 && performance.now() > deadline)) {
          const where = new Set(endpoints.map(({ host, port }) => joinHostPort(host, port)));
          throw new Error(`PostgreSQL at ${[...where].join(', ')}: ${messageOf(cause)}`, { cause });
        }
        await sleep(Math.min(25 * 2 ** attempt, 400));
      }
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#drop();
  }

  async #drop(): Promise<void> {
    const opening = this.#pool;
    this.#pool = undefined;
    await opening?.then(retire, () => undefined);
  }

  /** The first server that takes writes. Failing that, one to read from. */
  async #open(): Promise<Pool> {
    const pools: Pool[] = [];
    const failures: unknown[] = [];
    let chosen: Pool | undefined;
    try {
      if (this.#isClosed) throw new Error('the storage is closed');
      const { createPool } = await import('./pool.ts');
      for (const endpoint of this.#settings.endpoints) {
        const pool = createPool(endpoint, this.#settings);
        // An idle connection has broken. The next query replaces it.
        pools.push(pool.on('error', () => (this.lastOutage = performance.now())));
        try {
          const isWritable = (await pool.query(IS_WRITABLE)).rowCount === 1;
          if (!isWritable && this.#settings.needsPrimary) throw new Error('it is read-only');
          chosen = isWritable ? pool : (chosen ?? pool);
          if (isWritable) break;
        } catch (error) {
          failures.push(Object(error).severity ? error : NetworkError.from(error));
        }
      }
      if (!chosen) throw new AggregateError(failures);
      await this.#ensureTables(chosen);
      return chosen;
    } catch (error) {
      chosen = undefined;
      throw error;
    } finally {
      for (const pool of pools) if (pool !== chosen) void retire(pool);
    }
  }

  async #ensureTables(pool: Pool): Promise<void> {
    await pool.query(CHECK_TABLES).catch((error: unknown) => {
      const isMissing = Object(error).code === '42P01';
      if (!isMissing || !this.#settings.createsTables) throw error;
      return pool.query(CREATE_TABLES);
    });
  }
}
