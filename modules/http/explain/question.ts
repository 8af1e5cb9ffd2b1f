import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { ConfigError, HeaderMap, joinHostPort, splitHostPort } from '../../../sdk/index.ts';

/** The request to explain. */
export interface Question {
  readonly method: string;
  /** Undefined where the URL has none; the port then decides. */
  readonly scheme: string | undefined;
  readonly hostname: string;
  readonly port: number | undefined;
  readonly host: string;
  readonly uri: string;
  readonly headers: HeaderMap;
  readonly remote: string;
}

interface Flags {
  readonly request?: string;
  readonly header?: readonly string[];
  readonly remote?: string;
}

function parseHeaders(lines: readonly string[]): HeaderMap {
  const headers = new HeaderMap();
  for (const line of lines) {
    const [, name, value = ''] = /^([^:\s]+):(.*)$/s.exec(line) ?? [];
    if (!name) throw new ConfigError(`"${line}" is not a header`, { hint: 'write "Name: value"' });
    headers.append(name, value.trim());
  }
  return headers;
}

/** The path is kept as it is written, dot segments too, since those are often what is in question. */
export function parseQuestion(url: string, flags: Flags): Question {
  const [, scheme, authority = '', rest = ''] = /^(?:(\w+):\/\/)?([^/?#]*)([^#]*)/.exec(url) ?? [];
  const [name, port] = splitHostPort(authority);
  const hostname = isIP(name) ? name : domainToASCII(name);
  if (!hostname || !/^(https?)?$/i.test(scheme ?? '') || !/^\d{0,5}$/.test(port)) {
    throw new ConfigError(`"${url}" is not an HTTP URL`, {
      hint: 'write https://example.com/path',
    });
  }
  const { remote = '127.0.0.1' } = flags;
  if (!isIP(remote)) throw new ConfigError(`--remote "${remote}" is not an IP address`);
  const headers = parseHeaders(flags.header ?? []);
  const host = headers.get('host') ?? joinHostPort(hostname, port).replace(/:$/, '');
  headers.delete('host');
  return {
    method: flags.request?.toUpperCase() ?? 'GET',
    scheme: scheme?.toLowerCase(),
    hostname,
    port: port ? Number(port) : undefined,
    host,
    uri: rest.startsWith('/') ? rest : `/${rest}`,
    headers,
    remote,
  };
}
