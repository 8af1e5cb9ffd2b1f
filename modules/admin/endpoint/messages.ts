// Between Node's HTTP messages and the SDK's admin requests and responses.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  ConfigError,
  describeError,
  HeaderMap,
  HttpError,
  type AdminRequest,
  type AdminResponse,
} from '../../../sdk/index.ts';

const LARGEST_BODY = 100 * 2 ** 20;

export function decodePath(encoded: string): string {
  try {
    return decodeURIComponent(encoded);
  } catch {
    throw new HttpError(400, 'the path has a bad percent-encoding');
  }
}

/** Dot segments are refused, so that access control and handlers cannot read a path differently. */
export function pathOf({ url = '' }: IncomingMessage): string {
  const path = decodePath(url.split('?', 1)[0] ?? '').replace(/\/{2,}/g, '/');
  if (/\/\.\.?(\/|$)/.test(path)) throw new HttpError(400, 'the path must not have . or .. in it');
  return path;
}

async function readBody(request: IncomingMessage): Promise<Buffer> {
  const check = (size: number) => {
    if (size > LARGEST_BODY) throw new HttpError(413, 'the body is larger than 100 MiB');
  };
  check(Number(request.headers['content-length']));
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    check((size += chunk.length));
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

export async function readRequest(
  request: IncomingMessage,
  response: ServerResponse,
): Promise<AdminRequest> {
  const left = new AbortController();
  response.once('close', () => left.abort());
  return {
    method: request.method ?? 'GET',
    path: pathOf(request),
    query: new URLSearchParams(/\?.*/s.exec(request.url ?? '')?.[0]),
    headers: HeaderMap.fromWire([...request.rawHeaders]),
    body: await readBody(request),
    signal: left.signal,
  };
}

export async function writeResponse(response: ServerResponse, answer: AdminResponse) {
  const { status = 200, headers = {}, json, body } = answer;
  response.statusCode = status;
  if (json !== undefined) response.setHeader('Content-Type', 'application/json');
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  if (body instanceof Readable) await pipeline(body, response);
  else response.end(json === undefined ? body : `${JSON.stringify(json)}\n`);
}

/** `{"error": …}`. The path of a refused value lets `tsddy reload` find its line in the file. */
export function errorResponse(thrown: unknown) {
  const { status, message, cause } = HttpError.from(thrown);
  const headers: Record<string, string> = status === 413 ? { Connection: 'close' } : {};
  if (!(cause instanceof ConfigError)) return { status, headers, json: { error: message } };
  if (cause.path) headers['Tsddy-Config-Path'] = encodeURIComponent(JSON.stringify(cause.path));
  return { status, headers, json: { error: describeError(cause) } };
}
