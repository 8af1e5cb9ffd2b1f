// From the config and the environment to the servers to try. Parameters mean what they mean to
// lib/pq, the driver of Caddy's module.
import { readFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import path from 'node:path';
import { parseBoolean, parseDuration, type Context } from 'tsddy/sdk';
import type { PostgresConfig } from './config.ts';
import { parseConnectionString } from './connection-string.ts';

/** PEM texts, and how much of the server's certificate is verified. Without `ca`, the system's roots count. */
export interface TlsSettings {
  readonly verifies: 'nothing' | 'chain' | 'name';
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
  readonly negotiation: 'postgres' | 'direct';
}

/** One way to reach one server. */
export interface Endpoint {
  readonly host: string;
  readonly port: number;
  readonly tls?: TlsSettings;
}

export interface Settings {
  /** In the order in which they are tried. */
  readonly endpoints: readonly Endpoint[];
  /** The user, the database and run-time parameters, as the server is told them. */
  readonly startup: Readonly<Record<string, string>>;
  readonly password?: string;
  /** Where to look if there is none. */
  readonly passwordFile: string;
  readonly bindsChannel: boolean;
  /** A server that takes no writes will not do, even if there is no other. */
  readonly needsPrimary: boolean;
  readonly createsTables: boolean;
  readonly connectTimeout: number;
  readonly queryTimeout: number;
}

type Parameters = Record<string, string | undefined>;

const OPTIONS = ['host', 'port', 'user', 'password', 'dbname', 'sslmode'] as const;

const LIBPQ_VARIABLES = {
  host: 'PGHOST',
  port: 'PGPORT',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  passfile: 'PGPASSFILE',
  dbname: 'PGDATABASE',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  sslmode: 'PGSSLMODE',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslrootcert: 'PGSSLROOTCERT',
  sslnegotiation: 'PGSSLNEGOTIATION',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  timezone: 'PGTZ',
  geqo: 'PGGEQO',
};

/** They tune lib/pq, or ask for what is the case anyway. */
const WITHOUT_EFFECT = [
  'binary_parameters',
  'disable_prepared_binary_result',
  'krbsrvname',
  'krbspn',
  'sslsni',
  'client_encoding',
];
/** All others are run-time parameters, which the server judges. */
const FOR_THE_CLIENT = [
  WITHOUT_EFFECT,
  [
    'host',
    'port',
    'password',
    'passfile',
    'dbname',
    'fallback_application_name',
    'connect_timeout',
  ],
  ['sslmode', 'sslcert', 'sslkey', 'sslrootcert', 'sslinline', 'sslnegotiation'],
  ['channel_binding', 'target_session_attrs'],
].flat();

/** For each sslmode, the attempts at a server: with TLS or without. */
const TLS_ATTEMPTS = new Map([
  ['disable', [false]],
  ['allow', [false, true]],
  ['prefer', [true, false]],
  ['require', [true]],
  ['verify-ca', [true]],
  ['verify-full', [true]],
]);

/** A container's user may have no home, for which `os.homedir` throws. */
const inHome = (...names: string[]) => path.join(process.env.HOME ?? '/', ...names);

function parametersOf(config: PostgresConfig, ctx: Context): Parameters {
  const expand = (text = '') => ctx.placeholders(text, { unknown: 'empty' })();
  const text = expand(config.connection_string) || process.env.POSTGRES_CONN_STRING;
  const parameters: Parameters = parseConnectionString(text ?? '');
  for (const name of WITHOUT_EFFECT.filter((each) => parameters[each]))
    ctx.warn(`${name} in the connection string has no effect`, 'connection_string');
  for (const name of OPTIONS) {
    parameters[name] ||= expand(config[name]);
    const variable = `POSTGRES_${name.toUpperCase()}`;
    const value = process.env[variable];
    // Kubernetes sets POSTGRES_PORT=tcp://… in every pod beside a service of that name.
    if (parameters[name] || !value || value.startsWith('tcp://')) continue;
    parameters[name] = value;
    // Caddy's module would pass over it, and so reach another database.
    if (text && name !== 'password')
      ctx.warn(`the connection string has no ${name}, so ${variable} is used`);
  }
  for (const [name, variable] of Object.entries(LIBPQ_VARIABLES))
    parameters[name] ||= process.env[variable];
  return Object.fromEntries(Object.entries(parameters).filter(([, value]) => value));
}

async function tlsOf(parameters: Parameters, mode: string, ctx: Context): Promise<TlsSettings> {
  const { sslrootcert, sslcert, sslkey, sslinline, sslnegotiation } = parameters;
  const read = async (file: string) => (sslinline === 'true' ? file : readFile(file, 'utf8'));
  const readIfThere = (file: string, warns = true) =>
    readFile(file, 'utf8').catch((error: unknown) => {
      if (!warns) return undefined;
      if (Object(error).code !== 'ENOENT') throw error;
      return void ctx.warn(`${file} does not exist, so the connection does without it`);
    });
  const usual = (name: string) => inHome('.postgresql', name);
  const readOptional = sslinline === 'true' ? read : readIfThere;
  const readRoots = mode.startsWith('verify') ? read : readOptional;

  const ca = sslrootcert && sslrootcert !== 'system' ? await readRoots(sslrootcert) : undefined;
  const cert = await (sslcert
    ? readOptional(sslcert)
    : readIfThere(usual('postgresql.crt'), false));
  const key = cert && (await read(sslkey ?? usual('postgresql.key')));
  // As in libpq, `require` verifies the chain once there is a root to verify it with.
  const verifiesChain = mode === 'verify-ca' || (mode === 'require' && ca);
  const verifies = mode === 'verify-full' ? 'name' : verifiesChain ? 'chain' : 'nothing';
  return {
    verifies,
    ca,
    cert,
    key,
    negotiation: sslnegotiation === 'direct' ? 'direct' : 'postgres',
  };
}

async function endpointsOf(parameters: Parameters, ctx: Context): Promise<Endpoint[]> {
  const hasSystemRoots = parameters.sslrootcert === 'system';
  const { sslmode = hasSystemRoots ? 'verify-full' : 'require' } = parameters;
  const attempts = TLS_ATTEMPTS.get(sslmode);
  if (!attempts)
    throw ctx.error(`sslmode "${sslmode}" is none of ${[...TLS_ATTEMPTS.keys()].join(', ')}`);
  if (hasSystemRoots && sslmode !== 'verify-full')
    throw ctx.error('sslrootcert=system needs sslmode=verify-full');
  const hosts = (parameters.host ?? '').split(',').map((host) => host || 'localhost');
  const ports = (parameters.port ?? '').split(',').map((port) => port || '5432');
  if (ports.length > 1 && ports.length !== hosts.length)
    throw ctx.error('give one port, or as many as there are hosts');
  const wrong = ports.find((port) => !/^\d+$/.test(port) || Number(port) > 65_535);
  if (wrong) throw ctx.error(`"${wrong}" is not a port`);
  const isSocket = (host: string) => host.startsWith('/');
  const usesTls = sslmode !== 'disable' && !hosts.every(isSocket);
  const tls = usesTls ? await tlsOf(parameters, sslmode, ctx) : undefined;
  return hosts.flatMap((host, i) =>
    (isSocket(host) ? [false] : attempts).map((isSecure) => ({
      host,
      port: Number(ports[i] ?? ports[0]),
      tls: isSecure ? tls : undefined,
    })),
  );
}

export async function settingsOf(config: PostgresConfig, ctx: Context): Promise<Settings> {
  const parameters = parametersOf(config, ctx);
  const {
    target_session_attrs: target = 'any',
    connect_timeout = '0',
    channel_binding,
  } = parameters;
  if (!['any', 'read-write', 'primary'].includes(target))
    throw ctx.error(`target_session_attrs=${target} leads to no server that takes writes`);
  if (!/^-?\d+$/.test(connect_timeout))
    throw ctx.error(`connect_timeout "${connect_timeout}" is not a number of seconds`);
  if (channel_binding === 'require')
    ctx.warn('channel binding is used where the server offers it, but is not required of it');
  const skipsTables = parseBoolean(process.env.POSTGRES_DISABLE_DDL || 'false');
  if (skipsTables === undefined)
    ctx.warn('POSTGRES_DISABLE_DDL is neither true nor false, and counts as false');
  const user = parameters.user ?? userInfo().username;
  const startup = Object.entries({
    application_name: parameters.fallback_application_name,
    database: parameters.dbname ?? user,
    ...parameters,
    user,
  }).flatMap(([name, value]) => (value && !FOR_THE_CLIENT.includes(name) ? [[name, value]] : []));
  const queryTimeout = parseDuration(config.query_timeout, 3000);
  return {
    endpoints: await endpointsOf(parameters, ctx),
    startup: Object.fromEntries(startup),
    password: parameters.password,
    passwordFile: parameters.passfile ?? inHome('.pgpass'),
    bindsChannel: channel_binding === 'require' || channel_binding === 'prefer',
    needsPrimary: target !== 'any',
    createsTables: !(config.disable_ddl ?? skipsTables),
    connectTimeout: Math.max(Number(connect_timeout), 0) * 1000 || queryTimeout,
    queryTimeout,
  };
}
