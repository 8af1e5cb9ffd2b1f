import { defineModule, definePlugin, leasedLocks, parseDuration, type Storage } from 'tsddy/sdk';
import { parsePostgres, schema } from './config.ts';
import { Database } from './database.ts';
import { postgresLeases } from './lock.ts';
import { settingsOf } from './settings.ts';

const STORE = `
  insert into certmagic_data (key, value) values ($1, $2)
  on conflict (key) do update set value = $2, modified = current_timestamp`;
// The time is read as a number, since its text depends on the server's DateStyle.
const STAT = `
  select extract(epoch from modified)::float8 as seconds, key = $1 as "isValue",
    case when key = $1 then coalesce(length(value), 0) else 0 end as size
  from certmagic_data where key = $1 or starts_with(key, $2) order by 2 desc, 1 desc limit 1`;

/** What the keys below a prefix begin with. */
const below = (prefix: string) => prefix && `${prefix}/`;

function table(database: Database): Omit<Storage, 'lock'> {
  return {
    async store(key, value) {
      await database.query(STORE, key, value);
    },
    async load(key) {
      const [row] = await database.query<{ value: Buffer | null }>(
        'select value from certmagic_data where key = $1',
        key,
      );
      // Caddy's module stores an empty value as null.
      return row && (row.value ?? Buffer.of());
    },
    async delete(key) {
      await database.query(
        'delete from certmagic_data where key = $1 or starts_with(key, $2)',
        key,
        below(key),
      );
    },
    async stat(key) {
      const [row] = await database.query<{ seconds: number; isValue: boolean; size: number }>(
        STAT,
        key,
        below(key),
      );
      return (
        row && { key, modified: new Date(row.seconds * 1000), size: row.size, isValue: row.isValue }
      );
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
    const settings = await settingsOf(config, ctx);
    const database = ctx.pool(
      JSON.stringify(settings),
      () => new Database(settings),
      (each) => each.close(),
    );
    return {
      ...table(database),
      lock: leasedLocks(
        postgresLeases(database, parseDuration(config.lock_timeout, 10_000)),
        ctx.log,
      ),
      async start() {
        if (ctx.thread.isMain) await database.query('select');
      },
    };
  },
});

export default definePlugin({ modules: [postgres] });
