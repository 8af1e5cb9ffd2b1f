import type { Pool, PoolConfig, QueryResultRow } from 'pg';
import { messageOf } from 'tsddy/sdk';

/** Sent as one query this is one transaction, and the lock lets servers start at the same moment. */
const CREATE_TABLES = `
  select pg_advisory_xact_lock(hashtext('certmagic_data'));
  create table if not exists certmagic_data (
    key text primary key, value bytea, modified timestamptz default current_timestamp);
  create table if not exists certmagic_locks (
    key text primary key, expires timestamptz default current_timestamp)`;

const CHECK_TABLES = 'select from certmagic_data, certmagic_locks limit 0';

/** One thread's connections. The first query connects and sees to the tables. */
export class Database {
  readonly #config: PoolConfig;
  readonly #createsTables: boolean;
  #pool?: Promise<Pool>;

  constructor(config: PoolConfig, createsTables: boolean) {
    this.#config = config;
    this.#createsTables = createsTables;
  }

  async query<Row extends QueryResultRow>(sql: string, ...values: unknown[]): Promise<Row[]> {
    try {
      const pool = await (this.#pool ??= this.#open());
      return (await pool.query<Row>(sql, values)).rows;
    } catch (cause) {
      const { host = 'localhost', port } = this.#config;
      throw new Error(`PostgreSQL at ${host}:${port}: ${messageOf(cause)}`, { cause });
    }
  }

  async close(): Promise<void> {
    await this.#pool?.then(
      (pool) => pool.end(),
      () => undefined,
    );
  }

  async #open(): Promise<Pool> {
    const { Pool } = await import('pg');
    // An idle connection that breaks is replaced by the next query.
    const pool = new Pool(this.#config).on('error', () => undefined);
    try {
      await pool.query(CHECK_TABLES).catch((error: unknown) => {
        const isMissing = Object(error).code === '42P01';
        if (!isMissing || !this.#createsTables) throw error;
        return pool.query(CREATE_TABLES);
      });
      return pool;
    } catch (error) {
      this.#pool = undefined;
      await pool.end();
      throw error;
    }
  }
}
