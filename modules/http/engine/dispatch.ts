import { textFromBytes } from '../../../sdk/index.ts';
import type { RequestBody } from '../request/body.ts';
import { Request, type RequestHead } from '../request/request.ts';
import { RootResponse, type Transport } from '../response/root.ts';
import type { Binding } from '../server/load.ts';
import type { Connection, OpenExchange } from './connection.ts';

const VALID_HOST = /^[\w!$%&'()*+,.:;=[\]~-]*$/;
const ORDINARY_TARGET = /^\/[!-$&-~]*$/;
const ABSOLUTE_TARGET = /^https?:\/\/(?:[^/?#@]*@)?([^/?#]*)(.*)$/is;
const BROKEN_ESCAPE = /^[^?]*%(?![\da-f]{2})/i;

/** The head with its target as a path and query, or undefined if it is not a valid request. */
function normalise(head: RequestHead): RequestHead | undefined {
  const { method, uri: target } = head;
  let normal = head;
  if (method === 'CONNECT' && !target.startsWith('/')) normal = { ...head, host: target, uri: '' };
  else if (!ORDINARY_TARGET.test(target)) {
    const [, host = head.host, rest] = ABSOLUTE_TARGET.exec(target) ?? [];
    const uri = rest === undefined ? target : rest.startsWith('/') ? rest : `/${rest}`;
    const isValid = uri.startsWith('/')
      ? !BROKEN_ESCAPE.test(uri)
      : uri === '*' && method === 'OPTIONS';
    if (!isValid) return undefined;
    normal = { ...head, host, uri: textFromBytes(uri) };
  }
  const lacksHost = normal.host === '' && head.protocol === 'HTTP/1.1';
  return lacksHost || !VALID_HOST.test(normal.host) ? undefined : normal;
}

/** Whether a connection that an earlier config accepted would also be accepted by this one. */
function admits({ acceptor }: Binding, { tls }: Connection): boolean {
  return acceptor && tls ? acceptor.admits(tls) : !acceptor && !tls;
}

/** A request that an engine has read, ready to be answered. */
export interface Arrival extends OpenExchange {
  /** The status that refuses it before any route sees it. */
  readonly refusal: number | undefined;
}

/** Makes the request and its response. The engine wires up their end, and then calls `answer`. */
export function receive(
  binding: Binding,
  connection: Connection,
  head: RequestHead,
  transport: Transport,
  body: RequestBody | undefined,
): Arrival {
  const { server } = binding;
  const normal = normalise(head);
  if (connection.admittedBy !== binding && admits(binding, connection))
    connection.admittedBy = binding;
  const refusal = !normal ? 400 : connection.admittedBy === binding ? undefined : 421;
  const response = new RootResponse(transport, head.method === 'HEAD', server.limits.bytesPerWrite);
  const request = Request.create(server, connection, normal ?? head, response);
  const arrival = { request, body, refusal, watches: undefined };
  request.body = body;
  connection.requests++;
  connection.open.push(arrival);
  return arrival;
}

export function answer({ request, refusal }: Arrival): void {
  const { response, server } = request.exchange;
  if (refusal === undefined && request.uri !== '*') return server.handle(request);
  response.status = refusal ?? 200;
  if (refusal) response.headers.set('Connection', 'close');
  response.end();
}
