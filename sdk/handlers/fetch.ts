import type { Readable } from 'node:stream';
import { HttpError } from '../http/error.ts';
import { HeaderMap } from '../http/headers.ts';
import type { MaybePromise } from '../module.ts';
import { shareThread } from '../work/slices.ts';
import { familyOf, setHead, viewOf } from './bridge.ts';
import type { Bridge, BridgedRequest, BridgedResponse } from './bridge.ts';

/** The second argument of a fetch handler. */
export interface FetchInfo {
  /** The client's address: what a trusted proxy says it is, or else the peer's. */
  readonly clientIp: string;
  /** The same address, in the place where Hono's `getConnInfo` looks for it. */
  readonly incoming: {
    readonly socket: { remoteAddress: string; remotePort: number; remoteFamily: string };
  };
}

/** Answers a standard `Request` with a standard `Response`. */
export type FetchFunction = (request: Request, info: FetchInfo) => MaybePromise<Response>;

/** A `Request` cannot have these. */
const FORBIDDEN_METHOD = /^(CONNECT|TRACE|TRACK)$/i;

/** Reads nothing before it is asked to, so an app can refuse an upload before it is sent. */
function webStreamOf(body: Readable): ReadableStream<Uint8Array> {
  const chunks = body[Symbol.asyncIterator]();
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await chunks.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: () => void body.destroy(),
    },
    { highWaterMark: 0 },
  );
}

function webRequestOf(request: BridgedRequest, signal: AbortSignal): Request {
  const { method, body, connection } = request;
  if (FORBIDDEN_METHOD.test(method)) throw new HttpError(405, `a fetch handler takes no ${method}`);
  const { scheme, host, fields } = viewOf(request);
  const url = `${scheme}://${host || `localhost:${connection.localPort}`}${request.uri}`;
  try {
    const stream = body && method !== 'GET' && method !== 'HEAD' ? webStreamOf(body) : undefined;
    const made = new Request(url, { method, body: stream, duplex: 'half', signal });
    for (let i = 0; i < fields.length; i += 2) {
      made.headers.append(fields[i] ?? '', fields[i + 1] ?? '');
    }
    return made;
  } catch (error) {
    throw new HttpError(400, error);
  }
}

function headersOf(answer: Response): HeaderMap {
  const headers = HeaderMap.fromWire([...answer.headers].flat());
  // What `fetch` has brought is already decoded, though its headers say otherwise.
  if (
    answer.url &&
    /^(x-gzip|gzip|deflate|br|zstd)$/i.test(headers.get('content-encoding') ?? '')
  ) {
    headers.deleteWhere((name) => name === 'content-encoding' || name === 'content-length');
  }
  return headers;
}

const endOfTurn = () => new Promise<undefined>((resolve) => setImmediate(resolve, undefined));

async function sendBody(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  response: BridgedResponse,
  start: () => void,
): Promise<void> {
  // A body that is at hand goes out whole, with its length. Any other has its head sent at once.
  const late = endOfTurn();
  let next = reader.read();
  const first = await Promise.race([next, late]);
  if (first?.value) next = reader.read();
  const isWhole = first && (await Promise.race([next, late]))?.done;
  start();
  if (isWhole) return response.end(first.value);
  for (let chunk = first?.value; !response.closed; next = reader.read()) {
    const hasRoom = !chunk || response.write(chunk);
    response.flush();
    if (!hasRoom) await Promise.all([response.drained(), next]);
    const { done, value } = await next;
    if (done) return response.end();
    chunk = value;
    await shareThread();
  }
}

/**
 * Makes a handler of a fetch function, or of an object that has one, such as a Hono app. The request
 * has the true scheme and host and the rewritten path, and its `signal` aborts when the client leaves.
 * Bodies stream in both directions. What the function throws goes to the site's error routes.
 *
 * @example
 * provision: () => fetchHandler((request) => Response.json({ url: request.url }))
 */
export function fetchHandler(app: FetchFunction | { fetch: FetchFunction }): Bridge {
  async function answer(request: BridgedRequest, response: BridgedResponse): Promise<void> {
    const { clientIp, connection } = request;
    const { remotePort } = connection;
    const socket = { remoteAddress: clientIp, remotePort, remoteFamily: familyOf(clientIp) };
    const info = { clientIp, incoming: { socket } };
    const controller = new AbortController();
    const asked = webRequestOf(request, controller.signal);
    // A request's signal follows ours only while something holds the request, as this listener does.
    response.onClose((complete) => complete || asked.signal.aborted || controller.abort());

    const given = await ('fetch' in app ? app.fetch(asked, info) : app(asked, info));
    if (typeof given?.headers?.get !== 'function' || given.status < 200) {
      throw new Error('the fetch handler has not returned a Response with a final status');
    }
    const start = () => setHead(response, given.status, headersOf(given));
    const reader = given.body?.getReader();
    response.onClose(() => void reader?.cancel().catch(() => undefined));
    if (request.body?.errored instanceof HttpError) return;
    if (reader && request.method !== 'HEAD') return sendBody(reader, response, start);
    start();
    response.end();
  }
  return {
    explain: 'answer',
    handle: (request, response) =>
      new Promise((resolve, reject) => {
        response.onClose(() => resolve());
        // An upload that is too large or too slow has a status of its own, whatever the app makes of it.
        request.body?.once('error', (error) => error instanceof HttpError && reject(error));
        answer(request, response).then(resolve, reject);
      }),
  };
}
