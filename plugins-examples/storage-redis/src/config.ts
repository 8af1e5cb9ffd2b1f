import { field, type CaddyfileLine, type ConfigOf } from 'tsddy/sdk';

export const schema = field.object({
  client_type: field.choice(
    ['simple', 'cluster', 'failover'],
    'How Redis is run. `simple` by default.',
  ),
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
    enum: [false, true, '', 'false', 'true', 'flate', 'zlib'],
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

const readList =
  (name: 'address' | 'host' | 'port') => (line: CaddyfileLine, config: RedisConfig) => {
    const values = [...line.args(), ...line.block().flatMap((each) => each.unshift().args())];
    if (values.length === 0) throw line.error(`${name} needs a value`);
    config[name] = [...(config[name] ?? []), ...values];
  };

function readSwitch(line: CaddyfileLine, config: RedisConfig): void {
  const value = line.optionalArg() ?? 'true';
  if (value !== 'true' && value !== 'false')
    throw line.error(`"${value}" is neither true nor false`);
  Object.assign(config, { [line.name]: value === 'true' });
}

/** `redis [cluster|failover] { … }` */
export function parseRedis(line: CaddyfileLine): RedisConfig {
  const word = line.optionalArg();
  const type = schema.properties.client_type.enum.find((each) => each === word);
  if (word && !type) throw line.error(`"${word}" is no kind of Redis`, 'write cluster or failover');
  return line.options(
    schema,
    {
      address: readList('address'),
      host: readList('host'),
      port: readList('port'),
      db: (each, config) =>
        (config.db = /^\d+$/.test(each.peek()?.text ?? '') ? each.integer() : each.arg()),
      compression: (each, config) => Object.assign(config, { compression: each.scalar() }),
      aes_key: 'encryption_key',
      tls_enabled: readSwitch,
      tls_insecure: readSwitch,
      route_by_latency: readSwitch,
      route_randomly: readSwitch,
    },
    type ? { client_type: type } : {},
  );
}
