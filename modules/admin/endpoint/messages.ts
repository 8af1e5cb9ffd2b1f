// Between Node's HTTP messages and the SDK's admin requests and responses.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import {
  ByteCollector,
  ConfigError,
  describeError,
  HeaderMap,
  HttpError,
  type AdminRequest,
  type AdminResponse,
} from '../../../sdk/index.ts';

const LARGEST_BODY = 100 * 2 ** 20;
const STALLED_AFTER_MS = 60_000;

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

/** What one request and its answer hold, counted against the budget of all until `clear`. */
export class Buffers {
  readonly request = new ByteCollector({ limit: LARGEST_BODY, what: 'the body' });
  readonly response = new ByteCollector({ limit: Infinity, what: 'the answer' });

  clear(): void {
    this.request.clear();
    this.response.clear();
  }
}

async function readBody(request: IncomingMessage, body: ByteCollector): Promise<Buffer> {
  if (Number(request.headers['content-length']) > LARGEST_BODY) {
    throw new HttpError(413, 'the body is larger than 100 MiB');
  }
  for await (const chunk of request.iterator({ destroyOnReturn: false })) body.add(chunk);
  return body.bytes();
}

export async function readRequest(
  request: IncomingMessage,
  response: ServerResponse,
  buffers: Buffers,
): Promise<AdminRequest> {
  const left = new AbortController();
  response.once('close', () => left.abort());
  return {
    method: request.method ?? 'GET',
    path: pathOf(request),
    query: new URLSearchParams(/\?.*/s.exec(request.url ?? '')?.[0]),
    headers: HeaderMap.fromWire([...request.rawHeaders]),
    body: await readBody(request, buffers.request),
    signal: left.signal,
  };
}

export async function writeResponse(
  response: ServerResponse,
  answer: AdminResponse,
  buffers: Buffers,
) {
  const { status = 200, headers = {}, json, body } = answer;
  const isStream = body instanceof Readable;
  if (!isStream)
    buffers.response.add(json === undefined ? (body ?? '') : `${JSON.stringify(json)}\n`);
  response.statusCode = status;
  if (json !== undefined) response.setHeader('Content-Type', 'application/json');
  for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
  if (isStream) await pipeline(body, response);
  else response.setTimeout(STALLED_AFTER_MS).end(buffers.response.bytes());
}

/** `{"error": …}`. The path of a refused value lets `tsddy reload` find its line in the file. */
export function errorResponse(thrown: unknown) {
  const { status, message, cause } = HttpError.from(thrown);
  const headers: Record<string, string> =
    status === 413 || status === 503 ? { Connection: 'close' } : {};
  if (!(cause instanceof ConfigError)) return { status, headers, json: { error: message } };
  if (cause.path) headers['Tsddy-Config-Path'] = encodeURIComponent(JSON.stringify(cause.path));
  return { status, headers, json: { error: describeError(cause) } };
}
