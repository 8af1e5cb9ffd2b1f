import { defineModule, definePlugin, parseDuration, type Storage } from 'tsddy/sdk';
import { parsePostgres, poolConfigOf, schema } from './config.ts';
import { Database } from './database.ts';
import { postgresLocks } from './lock.ts';

const STORE = `
  insert into certmagic_data (key, value) values ($1, $2)
  on conflict (key) do update set value = $2, modified = current_timestamp`;
const STAT = `
  select modified, key = $1 as "isValue", case when key = $1 then length(value) else 0 end as size
  from certmagic_data where key = $1 or starts_with(key, $2) order by 2 desc, 1 desc limit 1`;

/** What the keys below a prefix begin with. */
const below = (prefix: string) => prefix && `${prefix}/`;

function table(database: Database): Omit<Storage, 'lock'> {
  return {
    async store(key, value) {
      await database.query(STORE, key, value);
    },
    async load(key) {
      const [row] = await database.query<{ value: Buffer }>(
        'select value from certmagic_data where key = $1',
        key,
      );
      return row?.value;
    },
    async delete(key) {
      await database.query(
        'delete from certmagic_data where key = $1 or starts_with(key, $2)',
        key,
        below(key),
      );
    },
    async stat(key) {
      const [row] = await database.query<{ modified: Date; isValue: boolean; size: number }>(
        STAT,
        key,
        below(key),
      );
      return row && { key, ...row };
    },
    async list(prefix, { recursive = false } = {}) {
      const column = recursive ? 'key' : `$1 || split_part(substr(key, length($1) + 1), '/', 1)`;
      const sql = `select distinct ${column} as key from certmagic_data where starts_with(key, $1)`;
      const rows = await database.query<{ key: string }>(sql, below(prefix));
      return rows.map(({ key }) => key).sort();
    },
  };
}

const postgres = defineModule({
  id: 'storage.postgres',
  description: 'Keeps certificates in PostgreSQL, for a cluster to share.',
  schema,
  caddyfile: { parse: parsePostgres },
  async provision(config, ctx) {
    const poolConfig = await poolConfigOf(config, ctx);
    const createsTables = !(
      config.disable_ddl ?? /^(1|t|true)$/i.test(process.env.POSTGRES_DISABLE_DDL ?? '')
    );
    const database = ctx.pool(
      // The function that skips the check of the server's name would not show in JSON.
      JSON.stringify([poolConfig, createsTables], (_, value) =>
        typeof value === 'function' ? true : value,
      ),
      () => new Database(poolConfig, createsTables),
      (each) => each.close(),
    );
    return {
      ...table(database),
      lock: postgresLocks(database, parseDuration(config.lock_timeout, 10_000), ctx.log),
      async start() {
        if (ctx.thread.isMain) await database.query('select');
      },
    };
  },
});

export default definePlugin({ modules: [postgres] });
