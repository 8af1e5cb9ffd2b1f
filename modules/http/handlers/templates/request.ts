// Go's `http.Request`, as templates know it.
import {
  canonicalHeaderName,
  joinHostPort,
  type HeaderMap,
  type RequestTarget,
} from '../../../../sdk/index.ts';
import { escapePath, escapeQuery } from '../../request/url.ts';
import { weigh } from './limits.ts';
import type { Rendering } from './rendering.ts';
import { decode } from './text.ts';
import { ofText } from './values/callable.ts';
import { defineType, type Members } from './values/struct.ts';
import { compareText, stringList, TypedDict } from './values/value.ts';

function grouped(pairs: Iterable<[string, string]>, keyOf = (name: string) => name): TypedDict {
  const groups = Map.groupBy(pairs, ([name]) => keyOf(name));
  return new TypedDict(
    groups.entries().map(([name, all]) => [name, stringList(all.map(([, value]) => value))]),
    [],
  );
}

export const headerDict = (headers: HeaderMap): TypedDict => grouped(headers, canonicalHeaderName);

const headerType = defineType<HeaderMap>('http.Header', {
  underlying: headerDict,
  members: {
    Get: (headers) => ofText((name) => headers.get(name) ?? ''),
    Values: (headers) => ofText((name) => stringList(headers.getAll(name))),
  },
});

const parseQuery = (raw: string) => new URLSearchParams(`?${raw}`);

const queryType = defineType<URLSearchParams>('url.Values', {
  underlying: (query) => grouped(query),
  members: {
    Get: (query) => ofText((name) => query.get(name) ?? ''),
    Has: (query) => ofText((name) => query.has(name)),
    Encode: (query) =>
      [...query]
        .sort(([a], [b]) => compareText(a, b))
        .map(([name, value]) => `${escapeQuery(name)}=${escapeQuery(value)}`)
        .join('&'),
  },
});

/** As in Go, the URL of a request that a server has read has only a path and a query. */
const EMPTY_PARTS = ['Scheme', 'Opaque', 'Host', 'Hostname', 'Port', 'Fragment'];

const urlType = defineType<RequestTarget>('*url.URL', {
  text: ({ uri }) => uri,
  members: {
    ...Object.fromEntries(EMPTY_PARTS.map((name) => [name, () => ''])),
    Path: ({ path }) => path,
    RawPath: ({ path, rawPath }) => (escapePath(path) === rawPath ? '' : rawPath),
    EscapedPath: ({ rawPath }) => rawPath,
    RawQuery: ({ rawQuery }) => rawQuery,
    Query: ({ rawQuery }) => queryType.make(parseQuery(rawQuery)),
    RequestURI: ({ uri }) => uri,
    IsAbs: () => false,
  },
});

const cookieType = defineType<{ name: string; value: string }>('*http.Cookie', {
  text: ({ name, value }) => `${name}=${value}`,
  members: { Name: ({ name }) => name, Value: ({ value }) => value },
});

const tlsValue = (name: string) => (rendering: Rendering) =>
  rendering.effect('placeholder', `http.request.tls.${name}`);

const tlsType = defineType<Rendering>('*tls.ConnectionState', {
  members: { ServerName: tlsValue('server_name'), NegotiatedProtocol: tlsValue('proto') },
});

function cookies({ job: { request } }: Rendering) {
  const pairs = request.headers.getAll('cookie').flatMap((line) => line.split(';'));
  return pairs.flatMap((pair) => {
    const [name = '', value] = pair.trim().split(/=(.*)/s);
    return value === undefined ? [] : { name, value: value.replace(/^"(.*)"$/, '$1') };
  });
}

function postedValue(rendering: Rendering, name: string): string | null {
  const { request } = rendering.job;
  if (!request.headers.get('content-type')?.startsWith('application/x-www-form-urlencoded'))
    return null;
  const form = rendering.effect('readForm');
  weigh(form.length);
  return parseQuery(decode(form)).get(name);
}

interface Asked {
  readonly rendering: Rendering;
  /** The request as it is now, or as the client sent it. */
  readonly target: RequestTarget;
}

const requestOf = ({ rendering }: Asked) => rendering.job.request;

const members: Members<Asked> = {
  Method: ({ target }) => target.method,
  URL: ({ target }) => urlType.make(target),
  RequestURI: ({ target }) => target.uri,
  Host: (asked) => requestOf(asked).host,
  Proto: (asked) => requestOf(asked).protocol,
  ProtoMajor: (asked) => BigInt(requestOf(asked).protocol.charAt('HTTP/'.length)),
  ProtoMinor: (asked) => BigInt(requestOf(asked).protocol.slice('HTTP/1.'.length)),
  Header: (asked) => headerType.make(requestOf(asked).headers),
  UserAgent: (asked) => requestOf(asked).headers.get('user-agent') ?? '',
  Referer: (asked) => requestOf(asked).headers.get('referer') ?? '',
  ContentLength: (asked) =>
    BigInt(requestOf(asked).headers.get('content-length') ?? (requestOf(asked).body ? -1 : 0)),
  RemoteAddr(asked) {
    const { remoteAddress, remotePort } = requestOf(asked).connection;
    return joinHostPort(remoteAddress, remotePort);
  },
  TLS: (asked) => (requestOf(asked).connection.tls ? tlsType.make(asked.rendering) : null),
  Cookies: ({ rendering }) => cookies(rendering).map(cookieType.make),
  Cookie: (asked) =>
    ofText((name) => {
      const value = asked.rendering.effect('cookie', name);
      if (value === undefined) throw new Error(`there is no cookie "${name}"`);
      return cookieType.make({ name, value });
    }),
  PostFormValue: ({ rendering }) => ofText((name) => postedValue(rendering, name) ?? ''),
  FormValue: ({ rendering, target }) =>
    ofText((name) => postedValue(rendering, name) ?? parseQuery(target.rawQuery).get(name) ?? ''),
};

export const requestType = defineType('*http.Request', { members });
