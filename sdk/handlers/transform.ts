import { hash } from 'node:crypto';
import { PassThrough, pipeline, type Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip, createZstdDecompress } from 'node:zlib';
import { ByteCollector, collectBytes } from '../collector.ts';
import { HttpError } from '../http/error.ts';
import type { HttpHandler, Next } from '../http/handler.ts';
import type { HeaderMap } from '../http/headers.ts';
import type { HttpRequest } from '../http/request.ts';
import type { BodySink, HttpResponse } from '../http/response.ts';
import type { MaybePromise } from '../module.ts';
import { ownerOf } from '../work/owner.ts';
import { shareThread } from '../work/slices.ts';

type Chunk = Uint8Array | string;

/**
 * Which bodies to change, and how: all at once with `whole`, or as they come with `stream`. With
 * both, `stream` takes event streams and the bodies that are too long to hold.
 */
export type BodyTransform = {
  /** Whether to change a response, going by its headers. Others pass untouched. */
  when(response: HttpResponse, request: HttpRequest): boolean;
} & (
  | {
      /** Gives the new body. It may still change the status and headers. */
      whole(body: Buffer, request: HttpRequest, response: HttpResponse): MaybePromise<Chunk>;
      /** A body that is longer when decoded goes to `stream`, or else gives 500. The default is 8 MiB. */
      readonly limit?: number;
    }
  | {
      /** Gives the new body in parts. A chunk of the old one may end anywhere, even in a character. */
      stream(
        body: AsyncIterable<Buffer>,
        request: HttpRequest,
        response: HttpResponse,
      ): AsyncIterable<Chunk>;
    }
);

type Whole = Extract<BodyTransform, { whole: unknown }>;
type Streamed = Extract<BodyTransform, { stream: unknown }>;

const DECODERS = new Map<string, () => Transform>([
  ['gzip', () => createUnzip()],
  ['x-gzip', () => createUnzip()],
  ['deflate', () => createUnzip()],
  ['br', () => createBrotliDecompress()],
  ['zstd', () => createZstdDecompress()],
]);
const WITHOUT_BODY = new Set([101, 204, 205, 304]);
/** They describe the old body. */
const OUTDATED =
  /^(content-(length|encoding|md5|digest)|(repr-)?digest|accept-ranges|etag|last-modified)$/;
const DISCARD: BodySink = { write: () => true, end() {} };

const ignore = () => undefined;
const isRangeHeader = (name: string) => name === 'range' || name === 'if-range';

function listIn(headers: HeaderMap, name: string): string[] {
  const items = headers.getAll(name).flatMap((line) => line.split(','));
  return items.map((item) => item.trim()).filter(Boolean);
}

/** Asks later handlers for nothing that could not be read. */
function narrow({ method, headers }: HttpRequest): void {
  // An answer with several ranges hides its type.
  if (method !== 'GET' || headers.get('range')?.includes(',')) {
    if (headers.has('range')) headers.deleteWhere(isRangeHeader);
  }
  const offers = listIn(headers, 'accept-encoding');
  const readable = offers.filter((offer) =>
    DECODERS.has(offer.replace(/\s*;.*/, '').toLowerCase()),
  );
  if (readable.length === offers.length) return;
  headers.set('Accept-Encoding', readable.join(', ') || 'identity');
}

function decoded(source: Readable, encodings: readonly string[]): Readable {
  return encodings.reduceRight((stream, encoding) => {
    if (/^identity$/i.test(encoding)) return stream;
    const decoder = DECODERS.get(encoding.toLowerCase());
    if (!decoder) throw new HttpError(502, `a body in the encoding "${encoding}" cannot be read`);
    return pipeline(stream, decoder(), ignore);
  }, source);
}

/** Ends a response whose source had validators with a tag of its own, or with 304. */
function endTagged(request: HttpRequest, response: HttpResponse, body: Chunk): void {
  const tag = `"${hash('sha256', body, 'base64url').slice(0, 22)}"`;
  response.headers.set('Etag', tag);
  const known = listIn(request.headers, 'if-none-match');
  if (!known.includes(tag) && !known.includes(`W/${tag}`)) return response.end(body);
  response.status = 304;
  response.end();
}

/** All of a body if it can be held, and otherwise the body as a stream again. */
async function holdIfShort(body: Readable, limit: number): Promise<Buffer | AsyncIterable<Buffer>> {
  const held = new ByteCollector();
  async function* resumed(start: Buffer[]) {
    while (start.length > 0) yield* start.splice(0, 1);
    yield* body;
  }
  try {
    for await (const chunk of body.iterator({ destroyOnReturn: false })) {
      held.add(chunk);
      if (held.size > limit || held.crowded) return resumed(held.take());
    }
    return held.bytes();
  } finally {
    held.clear();
  }
}

/** Takes the old body, and sends the new one. */
class TransformSink implements BodySink {
  readonly done: Promise<void>;
  // It counts chunks, so that small ones are bounded as large ones are.
  readonly #source = new PassThrough({ objectMode: true, highWaterMark: 1 }).on('error', ignore);
  readonly #response: HttpResponse;
  #drain: PromiseWithResolvers<void> | undefined;
  #failure: unknown;
  #isEager = false;

  constructor(transform: BodyTransform, request: HttpRequest, response: HttpResponse) {
    const { headers } = response;
    const encodings = listIn(headers, 'content-encoding');
    const hadValidator = headers.has('etag') || headers.has('last-modified');
    headers.deleteWhere((name) => OUTDATED.test(name));
    this.#response = response;
    const wake = () => {
      this.#drain?.resolve();
      this.#drain = undefined;
    };
    this.#source.on('drain', wake).on('close', wake);
    response.onClose(() => this.abandon());
    // The wrapper hands on its status only after it has made its sink.
    this.done = Promise.resolve()
      .then(() => this.#run(transform, request, encodings, hadValidator))
      .catch((error) => {
        if (response.closed) return;
        this.#failure = error;
        if (response.started) response.abort();
        throw error;
      })
      .finally(() => this.abandon());
    this.done.catch(ignore);
  }

  write(chunk: Uint8Array): boolean {
    if (this.#failure) throw this.#failure;
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    return this.#source.destroyed || this.#source.write(bytes);
  }

  end(chunk?: Uint8Array): void {
    if (chunk && !this.#failure) this.write(chunk);
    this.#source.end();
  }

  flush(): void {
    this.#isEager = true;
  }

  async drained(): Promise<void> {
    if (this.#source.writableNeedDrain) await (this.#drain ??= Promise.withResolvers()).promise;
  }

  abandon(): void {
    this.#source.destroy();
  }

  async #run(
    transform: BodyTransform,
    request: HttpRequest,
    encodings: string[],
    hadValidator: boolean,
  ): Promise<void> {
    const response = this.#response;
    if (request.method === 'HEAD') return response.end();
    const source = decoded(this.#source, encodings);
    const { whole, stream, limit = 8 * 2 ** 20 }: Partial<Whole & Streamed> = transform;
    let body: Buffer | AsyncIterable<Buffer> = source;
    if (!stream) {
      body = await collectBytes(source, { limit, what: 'the body to transform', status: 500 });
    } else if (whole && !response.headers.get('content-type')?.startsWith('text/event-stream')) {
      body = await holdIfShort(source, limit);
    }
    if (Buffer.isBuffer(body)) {
      const changed = (await whole?.call(transform, body, request, response)) ?? body;
      const isTagged = hadValidator && response.status === 200 && request.method === 'GET';
      return isTagged ? endTagged(request, response, changed) : response.end(changed);
    }
    const owner = ownerOf(request);
    const chunks = stream?.call(transform, body, request, response) ?? body;
    // An event stream sends its head and then waits.
    if (this.#isEager && this.#source.readableLength === 0) response.flush();
    for await (const chunk of chunks) {
      const hasRoom = response.write(chunk);
      if (this.#isEager) response.flush();
      await (hasRoom ? shareThread(owner) : response.drained());
      if (response.closed) return;
    }
    response.end();
  }
}

/**
 * Makes a handler that changes the bodies that later handlers send, and keeps the rest true:
 *
 * - A compressed body is decoded first. An `encode` in front compresses the new one.
 * - With `whole`, the response gets the new length. If it had a validator it gets an ETag of the new
 *   body, and a client that has that body gets 304. With `stream` it has neither.
 * - A request for a range of such a body gets all of the new one. Other responses keep their ranges.
 *
 * @example
 * provision: () =>
 *   transformHandler({
 *     when: ({ headers }) => headers.get('content-type')?.startsWith('text/html') ?? false,
 *     whole: (body) => body.toString().replace('</body>', '<footer>Hello</footer></body>'),
 *   })
 */
export function transformHandler(transform: BodyTransform): HttpHandler {
  /** By the headers of a request that is being repeated: takes the rest of its chain. */
  const repeats = new WeakMap<HeaderMap, (next: Next) => Promise<unknown>>();

  /** Resolves to false if later handlers sent only a part of a body that has to be changed. */
  async function pass(request: HttpRequest, response: HttpResponse, next: Next): Promise<boolean> {
    let sink: TransformSink | undefined;
    let isPart = false;
    const inner = response.wrap((started) => {
      if (WITHOUT_BODY.has(started.status) || !transform.when(started, request)) return undefined;
      // A range beyond the end of the old body may lie within the new one.
      isPart = started.status === 206 || (started.status === 416 && request.headers.has('range'));
      return isPart ? DISCARD : (sink = new TransformSink(transform, request, response));
    });
    try {
      await next(inner);
    } catch (error) {
      sink?.abandon();
      throw error;
    }
    if (inner.started) inner.end();
    else response.status = inner.status;
    await sink?.done;
    return !isPart;
  }

  /**
   * Whether a body is to be changed is known only from its response, and dropping every Range would
   * break seeking in videos. So a part is thrown away and asked for again. A chain runs only once,
   * hence the subrequest, which is followed up to this handler and then answers the first request.
   */
  async function passRange(request: HttpRequest, response: HttpResponse, next: Next) {
    const [headers, before] = [request.headers.clone(), response.headers.clone()];
    const { status } = response;
    if ((await pass(request, response, next)) || response.closed) return;
    response.status = status;
    response.headers.clear();
    response.headers.appendAll(before);
    headers.deleteWhere(isRangeHeader);
    let repeated: Promise<boolean> | undefined;
    // A cache in front must not answer in this handler's place.
    const control = headers.getAll('cache-control');
    headers.set('Cache-Control', 'no-store');
    repeats.set(headers, (rest) => {
      headers.set('Cache-Control', control);
      return (repeated = pass(request, response, rest)).catch(ignore);
    });
    await request.subrequest({ uri: request.original.uri, headers }, 2 ** 20).catch(ignore);
    if (!(await repeated)) throw new HttpError(502, 'only a part of the body could be had');
  }

  return {
    explain: 'pass',
    async handle(request, response, next) {
      const repeat = repeats.get(request.headers);
      if (repeat) return void (await repeat(next));
      narrow(request);
      if (request.headers.has('range')) return passRange(request, response, next);
      if (await pass(request, response, next)) return;
      throw new HttpError(502, 'a part of a body was sent unasked');
    },
  };
}
