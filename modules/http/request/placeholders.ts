import { randomUUID } from 'node:crypto';
import { STATUS_CODES } from 'node:http';
import { isIP } from 'node:net';
import {
  formatDuration,
  joinHostPort,
  maskAddress,
  splitHostPort,
  tlsPlaceholder,
  type HttpRequest,
  type RequestTarget,
} from '../../../sdk/index.ts';
import type { Exchange } from './exchange.ts';
import { escapeQuery } from './url.ts';

type Request = HttpRequest & { readonly exchange: Exchange };
type Resolver = (request: Request) => unknown;

const fileOf = (path: string) => path.slice(path.lastIndexOf('/') + 1);
const extensionOf = (path: string) => /\.[^./]*$/.exec(fileOf(path))?.[0] ?? '';
const elapsed = (request: Request) => performance.now() - request.startedAt;
const endpoint = (address: string, port: number) => (address ? joinHostPort(address, port) : '@');

function baseOf(path: string): string {
  const name = path.split('/').findLast(Boolean) ?? '/';
  return name.slice(0, name.length - extensionOf(path).length);
}

function portOf({ host }: Request): number | string {
  const [, port] = splitHostPort(host);
  return /^\d+$/.test(port) ? Number(port) : port;
}

function variable(name: string): Resolver {
  if (name === 'client_ip') return (request) => request.clientIp;
  if (name === 'trusted_proxy') return (request) => request.fromTrustedProxy;
  return (request) => request.exchange.variables?.get(name) ?? null;
}

function uuidOf({ vars }: Request): unknown {
  return vars.getOrInsertComputed('uuid', () => randomUUID());
}

function hostLabel(index: string): Resolver | undefined {
  if (!/^\d+$/.test(index)) return undefined;
  return ({ hostname }) => hostname.split('.').at(-1 - Number(index)) ?? '';
}

function header(name: string): Resolver {
  if (name.toLowerCase() === 'host') return (request) => request.host;
  return (request) => request.headers.getAll(name).join(',');
}

function cookie(name: string): Resolver {
  const pattern = new RegExp(`(?:^|;)\\s*(${RegExp.escape(name)})=`, 'i');
  return (request) => {
    // As in Caddy, the placeholder takes the cookie's name in any case.
    const written = pattern.exec(request.headers.getAll('cookie').join(';'))?.[1];
    // One that was not sent is unknown, as in Caddy, so that expressions can compare it with null.
    return request.cookie(name) ?? (written && request.cookie(written));
  };
}

function maskedRemote(bits: string): Resolver {
  const [v4 = '', v6 = v4] = bits.split(',');
  return ({ connection: { remoteAddress } }) =>
    maskAddress(remoteAddress, Number(isIP(remoteAddress) === 6 ? v6 : v4));
}

/** `http.request.uri` and what follows it, for the present target or the original one. */
function uriPart(part: string, of: (request: Request) => RequestTarget): Resolver | undefined {
  const parts = new Map<string, (target: RequestTarget) => string>([
    ['', ({ uri }) => uri],
    ['_escaped', ({ uri }) => escapeQuery(uri)],
    ['.path', ({ path }) => path],
    ['.path_escaped', ({ path }) => escapeQuery(path)],
    ['.path.dir', ({ path }) => path.slice(0, path.lastIndexOf('/') + 1)],
    ['.path.file', ({ path }) => fileOf(path)],
    ['.path.file.base', ({ path }) => baseOf(path)],
    ['.path.file.ext', ({ path }) => extensionOf(path)],
    ['.query', ({ rawQuery }) => rawQuery],
    ['.query_escaped', ({ rawQuery }) => escapeQuery(rawQuery)],
    ['.prefixed_query', ({ rawQuery }) => rawQuery && `?${rawQuery}`],
  ]);
  const read = parts.get(part);
  if (read) return (request) => read(of(request));
  const index = /^\.path\.(\d+)$/.exec(part)?.[1];
  return index === undefined
    ? undefined
    : (request) => of(request).path.split('/')[+index + 1] ?? '';
}

const EXACT = new Map<string, Resolver>([
  ['http.request.method', (request) => request.method],
  ['http.request.orig_method', (request) => request.original.method],
  ['http.request.scheme', (request) => request.scheme],
  ['http.request.proto', (request) => request.protocol],
  ['http.request.proto_name', (request) => request.protocol.replace(/([23])\.0$/, '$1')],
  ['http.request.host', (request) => splitHostPort(request.host)[0]],
  ['http.request.hostport', (request) => request.host],
  ['http.request.port', portOf],
  ['http.request.remote', ({ connection: c }) => endpoint(c.remoteAddress, c.remotePort)],
  ['http.request.remote.host', ({ connection }) => connection.remoteAddress || '@'],
  ['http.request.remote.port', ({ connection }) => connection.remotePort || ''],
  ['http.request.local', ({ connection: c }) => endpoint(c.localAddress, c.localPort)],
  ['http.request.local.host', ({ connection }) => connection.localAddress || '@'],
  ['http.request.local.port', ({ connection }) => connection.localPort || ''],
  ['http.request.duration', (request) => formatDuration(elapsed(request))],
  ['http.request.duration_ms', elapsed],
  ['http.request.uuid', uuidOf],
  ['http.request.body', ({ exchange }) => exchange.bufferedBody?.toString() ?? ''],
  ['http.request.body_base64', ({ exchange }) => exchange.bufferedBody?.toString('base64') ?? ''],
  ['http.error', ({ error }) => error],
  ['http.error.message', ({ error }) => error && (error.message || STATUS_CODES[error.status])],
  ['http.error.status_code', ({ error }) => error?.status],
  ['http.error.status_text', ({ error }) => error && (STATUS_CODES[error.status] ?? '')],
  ['http.error.id', ({ error }) => error?.id],
  ['http.error.trace', ({ error }) => error && traceOf(error.cause)],
  ['http.shutting_down', ({ exchange }) => exchange.origin.shutdownAt !== undefined],
  ['http.time_until_shutdown', ({ exchange }) => timeUntil(exchange.origin.shutdownAt)],
]);

const traceOf = (cause: unknown) => /^\s+at (\S+)/m.exec(Object(cause).stack ?? '')?.[1] ?? '';
const timeUntil = (time?: number) =>
  time === undefined ? null : formatDuration(time - Date.now());

/** The first prefix that fits decides. */
const BY_PREFIX: [string, (rest: string) => Resolver | undefined][] = [
  ['http.vars.', variable],
  ['http.request.header.', header],
  ['http.request.cookie.', cookie],
  ['http.request.host.labels.', hostLabel],
  ['http.request.remote.host/', maskedRemote],
  ['http.request.uri.query.', (name) => (request) => request.query.getAll(name).join(',')],
  ['http.request.uri', (part) => uriPart(part, (request) => request)],
  ['http.request.orig_uri', (part) => uriPart(part, ({ exchange }) => exchange.initial)],
  ['http.request.tls.', (name) => (request) => tlsPlaceholder(request.connection.tls, name)],
  ['http.response.header.', (name) => (r) => r.exchange.response.headers.getAll(name).join(',')],
];

function findResolver(name: string): Resolver {
  const [prefix = '', make] = BY_PREFIX.find(([each]) => name.startsWith(each)) ?? [];
  const resolver = EXACT.get(name) ?? make?.(name.slice(prefix.length));
  return resolver ?? ((request) => request.exchange.origin.globals.placeholder(name));
}

/** Names come from the config, but a template can make up any number of them. */
const MOST_RESOLVERS = 10_000;
const resolvers = new Map<string, Resolver>();

/** The value of a placeholder that every request has. */
export function requestPlaceholder(request: Request, name: string): unknown {
  let resolver = resolvers.get(name);
  if (!resolver) {
    if (resolvers.size >= MOST_RESOLVERS) resolvers.clear();
    resolvers.set(name, (resolver = findResolver(name)));
  }
  return resolver(request);
}
