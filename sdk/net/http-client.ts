// The one client for outgoing HTTP. This file has what a caller sees, and redirects;
// http-connections.ts makes a single exchange on undici, and is loaded by the first request.
import { unescape } from 'node:querystring';
import type { NetworkProxy } from '../http/proxy.ts';
import { formatDuration, timerDelay } from '../units.ts';
import type { HttpConnections } from './http-connections.ts';
import { RequestError } from './request-error.ts';
import type { NameResolver } from './resolver.ts';
import { isIdempotent, withRetries, type RetryOptions } from './retry.ts';

/** A request of an `HttpClient`. What it leaves out is taken from the client's options. */
export interface HttpClientRequest extends RetryOptions {
  /** GET unless given. */
  readonly method?: string;
  /** Added to the client's. A user and password in the URL become the Authorization header. */
  readonly headers?: Readonly<Record<string, string | readonly string[] | undefined>>;
  readonly body?: string | Uint8Array;
  /** Ends the request and any pause between attempts. The request then rejects with its reason. */
  readonly signal?: AbortSignal;
  /** Milliseconds for each attempt, from the look-up to the last byte. 30 s unless given; 0 for none. */
  readonly timeout?: number;
  /** The size of the largest body that is accepted. 1 MiB unless given. */
  readonly maxBytes?: number;
  /** How many redirects are followed; with 0, the default, a redirect is the answer. */
  readonly redirects?: number;
  /**
   * For an answer that goes on, such as a feed of events. It is called when the head has come. If
   * it returns a function, that gets the body piece by piece, and `maxBytes` does not apply.
   */
  readonly stream?: (status: number) => ((chunk: Buffer) => void) | undefined;
}

/** How an `HttpClient` connects, and the defaults of its requests. */
export interface HttpClientOptions extends Omit<HttpClientRequest, 'method' | 'body'> {
  readonly tls?: {
    /** PEM certificates to trust besides the system's. */
    readonly roots?: readonly string[];
    /** With false, only `roots` are trusted. */
    readonly systemRoots?: boolean;
    /** A client certificate, as PEM. */
    readonly keyPair?: { readonly chain: string; readonly key: string };
    /** The name that the server must prove, in place of the URL's host. */
    readonly serverName?: string;
    /** Accepts any certificate. */
    readonly insecureSkipVerify?: boolean;
  };
  /** A Unix socket or a Windows pipe that takes every request. A leading `@` is an abstract socket. */
  readonly socketPath?: string;
  /** Connects with this version of IP only. */
  readonly family?: 4 | 6;
  /** Does without HTTP_PROXY and HTTPS_PROXY, for a peer that no proxy could or should reach. */
  readonly direct?: boolean;
  /** Looks up the hosts of URLs. `NameResolver.system` unless given. */
  readonly resolver?: NameResolver;
  /** Chooses a forward proxy, in place of HTTPS_PROXY, HTTP_PROXY and NO_PROXY. */
  readonly proxy?: NetworkProxy;
  /** Milliseconds for connecting, and as many for the TLS handshake. 30 s unless given. */
  readonly connectTimeout?: number;
}

/** A whole answer, of any status. */
export interface HttpAnswer {
  readonly status: number;
  /** Names are in lower case, and the values of a repeated header are joined by commas. */
  readonly headers: Readonly<Record<string, string>>;
  readonly body: Buffer;
  /** The body, read as UTF-8. */
  readonly text: string;
}

/** Sends requests. It needs no closing: an idle connection ends by itself and keeps no process alive. */
export interface HttpClient {
  /** Rejects with a `RequestError` if no whole answer comes. */
  request(url: string | URL, request?: HttpClientRequest): Promise<HttpAnswer>;
}

/** One request as it goes out. Header names keep their spelling, which some devices mind. */
export interface Outgoing {
  readonly url: URL;
  readonly method: string;
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly body?: string | Uint8Array;
}

/** The URL that a text stands for. Throws unless it is one of HTTP or HTTPS. */
export function parseHttpUrl(text: string): URL {
  const url = URL.parse(text);
  if (url?.protocol === 'http:' || url?.protocol === 'https:') return url;
  const shown = text.replace(/[^/]*@|\?.*/g, '');
  throw new Error(`"${shown}" is not a URL that starts with http:// or https://`);
}

function headersOf(url: URL, ...sets: HttpClientRequest['headers'][]): Outgoing['headers'] {
  const headers: Record<string, string | string[]> = { 'user-agent': 'tsddy' };
  if (url.username || url.password) {
    const credentials = Buffer.from(unescape(`${url.username}:${url.password}`));
    headers.authorization = `Basic ${credentials.toString('base64')}`;
  }
  for (const [name, value] of sets.flatMap((set) => Object.entries(set ?? {}))) {
    if (value === undefined) continue;
    const earlier = Object.keys(headers).find((each) => each.toLowerCase() === name.toLowerCase());
    if (earlier) delete headers[earlier];
    headers[name] = typeof value === 'string' ? value : [...value];
  }
  return headers;
}

/** The request that a redirect asks for. Another origin gets no credentials. */
function redirected(from: Outgoing, status: number, url: URL): Outgoing {
  const keepsBody = status >= 307 || from.method === 'HEAD';
  const headers = Object.entries(from.headers).filter(
    ([name]) =>
      (keepsBody || !/^content-/i.test(name)) &&
      (url.origin === from.url.origin || !/^(authorization|cookie|host)$/i.test(name)),
  );
  const { method, body } = keepsBody ? from : { method: 'GET', body: undefined };
  return { url, method, body, headers: Object.fromEntries(headers) };
}

async function attempt(
  connections: HttpConnections,
  first: Outgoing,
  { signal, timeout = 30_000, maxBytes = 1 << 20, redirects = 0, stream }: HttpClientRequest,
): Promise<HttpAnswer> {
  const deadline = new AbortController();
  const timeOut = () => deadline.abort(new Error(`no answer within ${formatDuration(timeout)}`));
  const timer = timeout > 0 ? setTimeout(timeOut, timerDelay(timeout)) : undefined;
  const either = signal ? AbortSignal.any([signal, deadline.signal]) : deadline.signal;
  const refuse = (reason: string) =>
    new RequestError(first.url.origin, reason, { sent: true, temporary: false });
  let outgoing = first;
  try {
    for (let followed = 0; ; followed++) {
      const answer = await connections.exchange(
        outgoing,
        { maxBytes, stream },
        either,
        followed > 0,
      );
      const { location } = answer.headers;
      if (!redirects || !location || ![301, 302, 303, 307, 308].includes(answer.status))
        return answer;
      if (followed === redirects) throw refuse(`there are more than ${redirects} redirects`);
      const url = URL.parse(location, outgoing.url.href);
      if (!url || !/^https?:$/.test(url.protocol)) throw refuse('it redirects to no HTTP URL');
      outgoing = redirected(outgoing, answer.status, url);
    }
  } catch (error) {
    signal?.throwIfAborted();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

/**
 * A client for calls to other services. Making one costs nothing, so it may be done in `provision`.
 *
 * @example
 * const client = httpClient({ headers: { authorization: `Bearer ${token}` }, retries: 3 });
 * const answer = await client.request('https://api.example.com/zones', { signal: ctx.signal });
 * if (answer.status === 200) zones = JSON.parse(answer.text);
 */
export function httpClient(options: HttpClientOptions = {}): HttpClient {
  let opening: Promise<HttpConnections> | undefined;
  return {
    async request(target, request = {}) {
      const given = Object.entries(request).filter(([, value]) => value !== undefined);
      const settings: HttpClientRequest = { ...options, ...Object.fromEntries(given) };
      const { method = 'GET', body } = settings;
      const url = parseHttpUrl(String(target));
      const headers = headersOf(url, options.headers, request.headers);
      const connections = await (opening ??= import('./http-connections.ts').then(
        ({ HttpConnections }) => new HttpConnections(options),
      ));
      return withRetries(() => attempt(connections, { url, method, headers, body }, settings), {
        ...settings,
        idempotent: settings.idempotent ?? isIdempotent(method),
      });
    },
  };
}
