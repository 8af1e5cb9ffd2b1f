import type { ConnectionOptions } from 'mysql2/promise';
import { parseBoolean, parseDuration } from 'tsddy/sdk';

/** Where the database is. No error here quotes the text, which holds a password. */
export interface Dsn {
  readonly options: ConnectionOptions;
  /** The milliseconds for connecting, and again for the answer. */
  readonly timeout: number;
  /** Goes on without TLS if the server has none. */
  readonly isTlsOptional: boolean;
  /** Parameters that change nothing about reading a table of text. */
  readonly idle: readonly string[];
}

const FORM = 'write it as user:password@tcp(host:3306)/database';
const IDLE =
  /^(parseTime|loc|collation|allowNativePasswords|interpolateParams|maxAllowedPacket|multiStatements|checkConnLiveness|writeTimeout)$/;

function endpointOf(text: string): ConnectionOptions {
  const [, network, address = ''] = /^(|tcp[46]?|unix)(?:\((.*)\))?$/.exec(text) ?? [];
  if (network === 'unix') return { socketPath: address || '/tmp/mysql.sock' };
  const [whole, bracketed, name, port = 3306] =
    /^(?:\[(.+)\]|([^:]*))(?::(\d+))?$/.exec(address) ?? [];
  if (network === undefined || whole === undefined || Number(port) > 65_535)
    throw new Error(`the dsn has no address that is understood; ${FORM}`);
  return { host: bracketed ?? (name || '127.0.0.1'), port: Number(port) };
}

function tlsOf(mode: string): ConnectionOptions['ssl'] {
  if (mode === 'skip-verify' || mode === 'preferred') return { rejectUnauthorized: false };
  const isOn = parseBoolean(mode);
  if (isOn === undefined)
    throw new Error('tls in the dsn is none of true, false, skip-verify and preferred');
  return isOn ? { rejectUnauthorized: true, verifyIdentity: true } : undefined;
}

/** Reads the form of Go's MySQL driver. As there, a password may hold any character, unescaped. */
export function parseDsn(text: string): Dsn {
  const [, login = '', endpoint = '', database, query] =
    /^(?:(.*)@)?([^@]*)\/([^/?@]+)(?:\?([^/]*))?$/s.exec(text) ?? [];
  if (!database) throw new Error(`the dsn names no database; ${FORM}`);
  const [user, ...password] = login.split(':');
  const {
    tls = 'false',
    timeout,
    readTimeout,
    charset = 'utf8',
    ...others
  } = Object.fromEntries(new URLSearchParams(query));
  if (!charset.startsWith('utf8'))
    throw new Error('charset in the dsn can only be utf8mb4 or utf8');
  const idle = Object.keys(others);
  const unknown = idle.find((name) => !IDLE.test(name));
  if (unknown) throw new Error(`the parameter ${unknown} of the dsn is not supported`);
  return {
    options: {
      ...endpointOf(endpoint),
      user,
      password: password.join(':'),
      database,
      ssl: tlsOf(tls),
    },
    timeout: Math.ceil(Math.max(parseDuration(timeout), parseDuration(readTimeout))) || 10_000,
    isTlsOptional: tls === 'preferred',
    idle,
  };
}
