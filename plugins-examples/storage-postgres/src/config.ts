import { didYouMean, field, parseBoolean, type CaddyfileLine, type ConfigOf } from 'tsddy/sdk';

export const schema = field.object({
  host: field.string('The server, or the folder of its socket. POSTGRES_HOST, or else localhost.'),
  port: field.string('Its port. POSTGRES_PORT, or else 5432.'),
  user: field.string('The user. POSTGRES_USER by default.'),
  password: field.string('The password. POSTGRES_PASSWORD by default.'),
  dbname: field.string("The database. POSTGRES_DBNAME, or else the user's name."),
  sslmode: field.string(
    'disable, prefer, require, verify-ca or verify-full. POSTGRES_SSLMODE, or else require.',
  ),
  connection_string: field.string(
    'A URL or `key=value` pairs, which come first. POSTGRES_CONN_STRING by default.',
  ),
  disable_ddl: field.boolean('Does not create the tables. POSTGRES_DISABLE_DDL by default.'),
  query_timeout: field.duration('How long to wait for a connection or an answer. 3s by default.'),
  lock_timeout: field.duration('How long a lock outlives its holder. 10s by default.'),
});

export type PostgresConfig = ConfigOf<typeof schema>;

function readSwitch(line: CaddyfileLine): boolean {
  const value = parseBoolean(line.optionalArg() ?? 'true');
  if (value === undefined) throw line.error(`${line.name} is true or false`);
  return value;
}

/** `postgres { … }`. Caddy's module passes over unknown lines, and those whose variable is empty. */
export function parsePostgres(line: CaddyfileLine): PostgresConfig {
  const names = Object.keys(schema.properties);
  const config: Record<string, unknown> = {};
  for (const option of line.block()) {
    const { name } = option;
    if (!names.includes(name)) {
      option.args();
      const hint = didYouMean(name, names);
      option.warn(
        `"${name}" is no option of postgres, and has no effect${hint ? `; ${hint}` : ''}`,
      );
    } else if (name === 'disable_ddl') config[name] = readSwitch(option);
    else if (option.remaining)
      config[name] = name.endsWith('_timeout') ? option.duration() : option.arg();
  }
  return config;
}
