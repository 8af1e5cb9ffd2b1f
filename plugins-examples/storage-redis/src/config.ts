import { field, parseBoolean, type CaddyfileLine, type ConfigOf } from 'tsddy/sdk';

export const schema = field.object({
  client_type: field.string('How Redis is run: `simple`, the default, `cluster` or `failover`.'),
  address: field.strings('Servers, or Sentinels, as `host:port`. By default from host and port.'),
  host: field.strings('Their hosts. 127.0.0.1 by default.'),
  port: field.strings('Their ports; the last one serves for further hosts. 6379 by default.'),
  db: { type: ['integer', 'string'], description: 'The number of the database. 0 by default.' },
  username: field.string('The user to log in as. None by default.'),
  password: field.string('The password. None by default.'),
  master_name: field.string('With `failover`, the name that the Sentinels know the master by.'),
  sentinel_password: field.string('The password of the Sentinels. None by default.'),
  client_name: field.string('The name in CLIENT LIST. None by default.'),
  timeout: field.string('Seconds to wait for a connection or an answer. 5 by default.'),
  lock_timeout: field.duration('How long a lock outlives its holder. 10s by default.'),
  key_prefix: field.string('What every key begins with. `caddy` by default.'),
  encryption_key: field.string('Encrypts values with its first 32 bytes. Off by default.'),
  compression: {
    type: ['string', 'boolean'],
    description: 'Compresses values with flate (or true) or zlib. Off by default.',
  },
  tls_enabled: field.boolean('Connects with TLS.'),
  tls_insecure: field.boolean("Does not verify the server's certificate."),
  tls_server_certs_pem: field.string("The CAs to trust, as PEM. The system's by default."),
  tls_server_certs_path: field.string('A file with those CAs.'),
  route_by_latency: field.boolean('Not built: reads always go to the master.'),
  route_randomly: field.boolean('Not built: reads always go to the master.'),
});

export type RedisConfig = ConfigOf<typeof schema>;

export const CLIENT_TYPES = ['simple', 'cluster', 'failover'];

/** The values of an option stand on its line, or in a block. */
function valuesOf(line: CaddyfileLine): [string, ...string[]] {
  const [first, ...more] = [
    ...line.args(),
    ...line.block().flatMap((each) => each.unshift().args()),
  ];
  if (first === undefined) throw line.error(`${line.name} needs a value`);
  return [first, ...more];
}

function valueOf(line: CaddyfileLine): string {
  const [value, ...more] = valuesOf(line);
  if (more.length > 0) throw line.error(`${line.name} takes one value`);
  return value;
}

function readSwitch(line: CaddyfileLine): boolean {
  const text = line.remaining || line.hasBlock ? valueOf(line) : 'true';
  const value = parseBoolean(text);
  if (value === undefined) throw line.error(`"${text}" is neither true nor false`);
  return value;
}

function readOption(line: CaddyfileLine, config: Record<string, unknown>): void {
  const name = line.name === 'aes_key' ? 'encryption_key' : line.name;
  const { type } = Object(schema.properties)[name];
  if (type === 'array') config[name] = [config[name] ?? [], valuesOf(line)].flat();
  else if (type === 'boolean') config[name] = readSwitch(line);
  else {
    const text = valueOf(line);
    if (name === 'db' && /^\d+$/.test(text)) config.db = Number(text);
    else if (name === 'compression') config.compression = parseBoolean(text) ?? text;
    // A variable without a value leaves the default, which for key_prefix is not the empty text.
    else if (text) config[name] = text;
  }
}

/** `redis [cluster|failover] { … }` */
export function parseRedis(line: CaddyfileLine): RedisConfig {
  const type = line.optionalArg();
  if (type && !CLIENT_TYPES.includes(type))
    throw line.error(`"${type}" is no kind of Redis`, 'write cluster or failover');
  const names = [...Object.keys(schema.properties), 'aes_key'].filter(
    (name) => name !== 'lock_timeout',
  );
  const readers = Object.fromEntries(names.map((name) => [name, readOption]));
  return line.options(schema, readers, type ? { client_type: type } : {});
}
