// What the bridges share: the part of an exchange that they use, and what an app is told of its client.
import type { HeaderMap } from '../http/headers.ts';
import type { HttpRequest } from '../http/request.ts';
import type { HttpResponse } from '../http/response.ts';

/** What a bridge reads of a request. */
export type BridgedRequest = Pick<
  HttpRequest,
  | 'method'
  | 'uri'
  | 'host'
  | 'scheme'
  | 'headers'
  | 'upgrade'
  | 'body'
  | 'connection'
  | 'clientIp'
  | 'fromTrustedProxy'
>;

/** What a bridge uses of a response. */
export type BridgedResponse = Omit<HttpResponse, 'file' | 'send' | 'wrap'>;

/** A handler that always answers. Return it from `provision`, or call it from another handler. */
export interface Bridge {
  readonly explain: 'answer';
  /** Resolves when the response has ended, has been upgraded, or has lost its client. */
  handle(request: BridgedRequest, response: BridgedResponse): Promise<void>;
}

/** A request as an app sees it. */
export interface AppView {
  readonly scheme: 'http' | 'https';
  readonly host: string;
  /** Names and values in turn, with one byte in each character. */
  readonly fields: string[];
}

const FORWARDED = /^x-forwarded-(for|proto|host)$/i;
const HOST = /^[\w.:[\]-]+$/;

const firstOf = (list: string | undefined) => list?.split(',', 1)[0]?.trim() ?? '';

/**
 * The `X-Forwarded-*` headers are always ours, so an app that believes them is told the truth too.
 * Only a trusted proxy has a say in the scheme and the host.
 */
export function viewOf(request: BridgedRequest): AppView {
  const { headers } = request;
  let { scheme, host } = request;
  if (request.fromTrustedProxy) {
    const toldScheme = firstOf(headers.get('x-forwarded-proto')).toLowerCase();
    const toldHost = firstOf(headers.get('x-forwarded-host'));
    if (toldScheme === 'http' || toldScheme === 'https') scheme = toldScheme;
    if (HOST.test(toldHost)) host = toldHost;
  }
  const fields = ['Host', host];
  const wire = headers.toWire();
  for (let i = 0; i < wire.length; i += 2) {
    const name = wire[i] ?? '';
    if (name.length < 15 || !FORWARDED.test(name)) fields.push(name, wire[i + 1] ?? '');
  }
  fields.push('X-Forwarded-For', request.clientIp);
  fields.push('X-Forwarded-Proto', scheme, 'X-Forwarded-Host', host);
  // Body parsers take a request with neither header to have no body.
  if (request.body && !headers.has('content-length')) fields.push('Transfer-Encoding', 'chunked');
  return { scheme, host, fields };
}

export const familyOf = (address: string): string => (address.includes(':') ? 'IPv6' : 'IPv4');

const isOfConnection = (name: string) =>
  name === 'connection' || name === 'keep-alive' || name === 'transfer-encoding';

/** Gives a response the head that an app has made. The connection is not the app's to describe. */
export function setHead(response: BridgedResponse, status: number, headers: HeaderMap): void {
  headers.deleteWhere(isOfConnection);
  response.status = status;
  response.headers.appendAll(headers);
}
