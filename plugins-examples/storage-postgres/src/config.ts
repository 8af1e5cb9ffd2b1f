import { readFile } from 'node:fs/promises';
import type { PoolConfig } from 'pg';
import { field, parseDuration, type CaddyfileLine, type ConfigOf, type Context } from 'tsddy/sdk';
import { parseConnectionString } from './connection-string.ts';

export const schema = field.object({
  host: field.string('The server, or the folder of its socket. POSTGRES_HOST, or else localhost.'),
  port: field.string('Its port. POSTGRES_PORT, or else 5432.'),
  user: field.string('The user. POSTGRES_USER by default.'),
  password: field.string('The password. POSTGRES_PASSWORD by default.'),
  dbname: field.string("The database. POSTGRES_DBNAME, or else the user's name."),
  sslmode: field.string(
    'disable, require, verify-ca or verify-full. POSTGRES_SSLMODE, or else require.',
  ),
  connection_string: field.string(
    'A URL or `key=value` pairs, which come first. POSTGRES_CONN_STRING by default.',
  ),
  disable_ddl: field.boolean('Does not create the tables. POSTGRES_DISABLE_DDL by default.'),
  query_timeout: field.duration('How long to wait for a connection or an answer. 3s by default.'),
  lock_timeout: field.duration('How long a lock outlives its holder. 10s by default.'),
});

export type PostgresConfig = ConfigOf<typeof schema>;

/** `postgres { … }` */
export function parsePostgres(line: CaddyfileLine): PostgresConfig {
  return line.options(schema, {
    disable_ddl(each, config) {
      const value = each.remaining ? each.scalar() : true;
      if (typeof value !== 'boolean') throw each.error('disable_ddl is true or false');
      config.disable_ddl = value;
    },
  });
}

const PLAIN = ['host', 'port', 'user', 'password', 'dbname', 'sslmode'] as const;
const PARAMETERS = [
  ...PLAIN,
  'sslrootcert',
  'sslcert',
  'sslkey',
  'application_name',
  'connect_timeout',
  'options',
];

async function sslOf(
  parameters: Record<string, string | undefined>,
  ctx: Context,
): Promise<PoolConfig['ssl']> {
  const mode = parameters.sslmode ?? (parameters.host?.startsWith('/') ? 'disable' : 'require');
  if (mode === 'disable') return false;
  if (!['require', 'verify-ca', 'verify-full'].includes(mode)) {
    throw ctx.error(`sslmode "${mode}" is none of disable, require, verify-ca and verify-full`);
  }
  const files = [parameters.sslrootcert, parameters.sslcert, parameters.sslkey];
  const [ca, cert, key] = await Promise.all(files.map((file) => file && readFile(file, 'utf8')));
  const anyName = mode === 'verify-full' ? {} : { checkServerIdentity: () => undefined };
  // As in libpq, `require` verifies the chain once there is a root to verify it with.
  return { ca, cert, key, rejectUnauthorized: mode !== 'require' || Boolean(ca), ...anyName };
}

/** What the client library needs, from the config and the environment. */
export async function poolConfigOf(config: PostgresConfig, ctx: Context): Promise<PoolConfig> {
  const setting = (text = '', variable: string) =>
    ctx.placeholders(text, { unknown: 'empty' })() ||
    process.env[`POSTGRES_${variable}`] ||
    undefined;
  const parameters: Record<string, string | undefined> = {
    ...Object.fromEntries(PLAIN.map((name) => [name, setting(config[name], name.toUpperCase())])),
    ...parseConnectionString(setting(config.connection_string, 'CONN_STRING') ?? ''),
  };
  const unknown = Object.keys(parameters).find((name) => !PARAMETERS.includes(name));
  if (unknown)
    throw ctx.error(
      `the connection string may set only ${PARAMETERS.join(', ')}`,
      'connection_string',
    );
  const { host, port = '5432', user, password, dbname, application_name, options } = parameters;
  if (!/^\d+$/.test(port)) throw ctx.error(`"${port}" is not a port`);
  const timeout = parseDuration(config.query_timeout, 3000);
  return {
    host,
    port: Number(port),
    user,
    password,
    database: dbname,
    application_name,
    options,
    ssl: await sslOf(parameters, ctx),
    max: 4,
    query_timeout: timeout,
    connectionTimeoutMillis: Number(parameters.connect_timeout) * 1000 || timeout,
  };
}
