// Asks the handlers behind the cache, and decides what becomes of their answer.
import {
  HttpError,
  timerDelay,
  type BodySink,
  type HeaderMap,
  type HttpResponse,
  type Next,
} from 'tsddy/sdk';
import {
  addedHeaders,
  applyChanges,
  headerChanges,
  sendEntry,
  tagsIn,
  updated,
  type Entry,
  type HeaderChanges,
} from './entry.ts';
import type { Flight } from './flights.ts';
import { variantKey } from './keys.ts';
import { Recording } from './recording.ts';
import {
  freshnessOf,
  guardMarks,
  isCacheableStatus,
  NO_DIRECTIVES,
  REFUSALS,
  standsInForError,
  tokensIn,
  useOf,
  type Refusal,
} from './rules.ts';
import { Reservation } from './reservation.ts';
import type { Stored, Ticket } from './store.ts';
import type { Visit } from './visit.ts';

/** For so long after an answer that could not be shared, requests do not wait for each other. */
const PASS_MS = 30_000;
const PASS_AFTER_ERROR_MS = 1000;
/** A body of unknown length that takes longer may never end. */
const STREAM_PATIENCE_MS = 2000;
const ERRORS = new Set([500, 502, 503, 504]);
/** They answer the conditions or range of one request, and say nothing of the resource. */
const PARTIAL = new Set([206, 304, 416]);
const CONDITIONS = ['If-None-Match', 'If-Modified-Since'];
const TAG_HEADERS = ['surrogate-key', 'cache-tags', 'cache-tag', 'cache-groups'];
const ENDLESS = /^(text\/event-stream|multipart\/x-mixed-replace)/i;
const DISCARD: BodySink = { write: () => true, end() {} };

const warnedOfGuards = new WeakSet<object>();

/** A kept response that has to be confirmed, with its body, which may be evicted meanwhile. */
export interface Stale {
  readonly record: Stored<Entry>;
  readonly bytes: Buffer;
}

export class Fetch {
  readonly #visit: Visit;
  readonly #flight: Flight;
  readonly #stale: Stale | undefined;
  /** The `fwd` parameter of Cache-Status. */
  readonly #forward: string;
  // All as they were when the request came to the cache.
  readonly #askedAt = Date.now();
  readonly #requestHeaders: HeaderMap;
  readonly #responseHeaders: HeaderMap;
  readonly #guardMarks: unknown[];
  readonly #ticket: Ticket;
  readonly #url: string;

  readonly #decided = Promise.withResolvers<void>();
  #isRevalidating = false;
  /** Set once the answer of the later handlers is not the one that the client gets. */
  #instead: (() => void) | undefined;
  #recording: Recording | undefined;
  #storing: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(visit: Visit, flight: Flight, reason: string, stale?: Stale) {
    const { request, response, cache, key } = visit;
    this.#visit = visit;
    this.#flight = flight;
    this.#stale = stale;
    this.#forward = `fwd=${reason}`;
    this.#requestHeaders = request.headers.clone();
    this.#responseHeaders = response.headers.clone();
    this.#guardMarks = guardMarks(request);
    this.#ticket = cache.store.ticket(key.resource);
    this.#url = request.host.toLowerCase() + request.original.uri;
  }

  async run(next: Next): Promise<void> {
    const { request, response, cache } = this.#visit;
    const { backendTimeout } = cache.settings;
    this.#addValidators();
    if (backendTimeout > 0) {
      const late = () => this.#decided.reject(new HttpError(504, 'the back end took too long'));
      this.#timer = setTimeout(late, timerDelay(backendTimeout));
    }
    const inner = response.wrap((started) => this.#onHead(started));
    const running = (async () => next(inner))();
    try {
      await Promise.race([running, this.#decided.promise]).catch((error: unknown) => {
        if (!this.#instead) this.#onFailure(error, inner);
      });
      for (const name of this.#isRevalidating ? CONDITIONS : []) {
        request.headers.set(name, this.#requestHeaders.getAll(name));
      }
      if (this.#instead) return this.#instead();
      if (inner.started) inner.end();
      else response.status = inner.status;
      await this.#recording?.drained();
    } finally {
      clearTimeout(this.#timer);
      await this.#storing;
    }
  }

  #addValidators(): void {
    const { method, headers } = this.#visit.request;
    const { etag, lastModified } = this.#stale?.record.head ?? {};
    if ((!etag && !lastModified) || (method !== 'GET' && method !== 'HEAD')) return;
    this.#isRevalidating = true;
    headers.set('If-None-Match', etag ?? []);
    headers.set('If-Modified-Since', lastModified ?? []);
  }

  #onFailure(error: unknown, inner: HttpResponse): void {
    const { response } = this.#visit;
    if (inner.started || response.closed) throw error;
    this.#flight.settle(PASS_AFTER_ERROR_MS);
    const { status } = HttpError.from(error);
    if (this.#useStaleFor(status)) {
      return this.#visit.cache.log.warn('sent a stale response in place of an error', { error });
    }
    // As a file server does for a file that was removed.
    this.#dropStale(status);
    this.#instead = () => {
      response.headers.append('Cache-Status', this.#visit.status(this.#forward));
      throw error;
    };
  }

  #onHead(started: HttpResponse): BodySink | undefined {
    const { request, response, cache } = this.#visit;
    const { status, headers } = started;
    clearTimeout(this.#timer);
    if (this.#instead) {
      started.status = response.status;
      return DISCARD;
    }
    if (ERRORS.has(status)) this.#flight.settle(PASS_AFTER_ERROR_MS);
    if (this.#confirms(started) || this.#useStaleFor(status)) {
      this.#decided.resolve();
      return DISCARD;
    }

    const isWhole = request.method !== 'HEAD' && !PARTIAL.has(status);
    this.#dropStale(status);
    this.#addDefaultCacheControl(status, headers);
    const reservation = new Reservation();
    let entry = isWhole ? this.#entryOf(status, headers) : REFUSALS.other;
    if (
      typeof entry !== 'string' &&
      !reservation.growTo(Number(headers.get('content-length')) || 0)
    ) {
      entry = REFUSALS.noMemory;
    }
    const outcome = this.#stale ? `${this.#forward}; fwd-status=${status}` : this.#forward;
    if (typeof entry === 'string') {
      headers.append('Cache-Status', `${this.#visit.status(outcome)}; detail=${entry}`);
      const isBrief = ERRORS.has(status) || entry === REFUSALS.noMemory;
      if (isWhole) this.#flight.settle(isBrief ? PASS_AFTER_ERROR_MS : PASS_MS);
      this.#flight.release();
      return undefined;
    }
    headers.append('Cache-Status', this.#visit.status(`${outcome}; stored`));
    if (!headers.has('content-length')) {
      this.#timer = setTimeout(() => this.#flight.settle(PASS_MS), STREAM_PATIENCE_MS);
    }
    return (this.#recording = new Recording(
      response,
      cache.settings.mostBodyBytes,
      reservation,
      (parts) => {
        clearTimeout(this.#timer);
        this.#storing = this.#store(parts && entry, parts ?? []);
      },
    ));
  }

  /** Takes a 304 that answers the cache's own conditions. */
  #confirms({ status, headers }: HttpResponse): boolean {
    const stale = this.#stale;
    if (status !== 304 || !stale || !this.#isRevalidating) return false;
    const old = stale.record.head;
    const changes = updated(old, headerChanges(this.#responseHeaders, headers));
    const merged = this.#responseHeaders.clone();
    applyChanges(merged, changes);
    merged.set('Age', headers.getAll('age'));
    const renewed = this.#entryOf(old.status, merged, changes);
    const entry = typeof renewed === 'string' ? undefined : renewed;
    if (!entry) this.#dropStale(200);
    this.#storing = this.#store(entry, [stale.bytes]);
    const sent = entry ?? { ...old, ...changes, bornAt: Date.now() };
    this.#instead = () => this.#send(sent, stale, 304);
    return true;
  }

  #useStaleFor(status: number): boolean {
    const stale = this.#stale;
    if (!stale || !ERRORS.has(status)) return false;
    if (!standsInForError(stale.record.head, this.#visit.asked)) return false;
    this.#instead = () => this.#send(stale.record.head, stale, status);
    return true;
  }

  #send(entry: Entry, { bytes }: Stale, forwardStatus: number): void {
    const { request, response } = this.#visit;
    response.headers.clear();
    response.headers.appendAll(this.#responseHeaders);
    const borrow = (start: number, length: number) => ({
      bytes: bytes.subarray(start, start + length),
      giveBack() {},
    });
    const status = this.#visit.status(`${this.#forward}; fwd-status=${forwardStatus}`, entry);
    sendEntry(request, response, entry, { length: bytes.length, borrow }, status);
  }

  /** Neither a refusal of one request nor what one user is told says that the resource has changed. */
  #dropStale(status: number): void {
    const isNews = status < 400 ? status !== 304 : status === 404 || status === 410;
    if (!this.#stale || !isNews || this.#visit.isPersonal()) return;
    this.#visit.cache.store.remove(this.#stale.record);
  }

  /** A hit would skip a guard that stands behind the cache. */
  #hasPassedGuard(): boolean {
    const { request, cache } = this.#visit;
    if (guardMarks(request).every((mark, at) => mark === this.#guardMarks[at])) return false;
    if (!warnedOfGuards.has(cache)) {
      cache.log.warn(
        'responses behind basic_auth or forward_auth are not cached; to cache them, put the guard before the cache in a route',
      );
    }
    warnedOfGuards.add(cache);
    return true;
  }

  /** A default that allows sharing goes only where this cache would share too. */
  #addDefaultCacheControl(status: number, headers: HeaderMap): void {
    const { settings } = this.#visit.cache;
    const value = settings.defaultCacheControl;
    if (!value || headers.has('cache-control') || status === 304) return;
    const mayBeShared = () =>
      isCacheableStatus(status, settings) &&
      !headers.has('set-cookie') &&
      !this.#visit.isPersonal([]) &&
      !this.#hasPassedGuard();
    if (/no-store|no-cache|private/i.test(value) || mayBeShared())
      headers.set('Cache-Control', value);
  }

  /** What the response varies by. Undefined if the request as it came does not tell. */
  #varyOf(headers: HeaderMap): string[] | undefined {
    const sent = this.#requestHeaders;
    const names = new Set(tokensIn(headers, 'vary'));
    names.delete('host');
    // The back end may have seen another value, or none if the client had the proxy drop the header.
    const dropped = tokensIn(sent, 'connection');
    const isUnknown = (name: string) =>
      name === '*' || dropped.includes(name) || (name !== 'accept-encoding' && wasChanged(name));
    const wasChanged = (name: string) =>
      sent.getAll(name).join() !== this.#visit.request.headers.getAll(name).join();
    if (
      [...names].some(isUnknown) ||
      this.#visit.key.headers.some((name) => dropped.includes(name))
    ) {
      return undefined;
    }
    // Neither an encoded body nor one that was left plain for an odd client is for everyone.
    const takesGzip = /gzip/i.test(sent.getAll('accept-encoding').join());
    if (headers.has('content-encoding') || !takesGzip) names.add('accept-encoding');
    return [...names].sort();
  }

  #entryOf(status: number, headers: HeaderMap, known?: HeaderChanges): Entry | Refusal {
    const { cache, key } = this.#visit;
    const freshness = freshnessOf(status, headers, this.#askedAt, cache.settings);
    if (typeof freshness === 'string') return freshness;
    const vary = this.#varyOf(headers);
    if (!vary) return REFUSALS.varies;
    if (this.#hasPassedGuard()) return REFUSALS.personal;
    if (!freshness.isPublic && this.#visit.isPersonal(vary)) return REFUSALS.personal;
    const changes = known ?? headerChanges(this.#responseHeaders, headers);
    if (addedHeaders(changes).has('set-cookie')) return REFUSALS.personal;
    if (headers.has('trailer') || ENDLESS.test(headers.get('content-type') ?? ''))
      return REFUSALS.other;
    if (Number(headers.get('content-length')) > cache.settings.mostBodyBytes)
      return REFUSALS.tooLarge;
    const [etag, lastModified] = [headers.get('etag'), headers.get('last-modified')];
    const { lifetime, whileRevalidating, ifError } = freshness;
    if (!(etag || lastModified || lifetime || whileRevalidating || ifError)) return REFUSALS.other;
    const tags = TAG_HEADERS.flatMap((name) => tagsIn(headers.getAll(name)));
    const about = { name: key.name, url: this.#url, tags, ticket: this.#ticket };
    return { ...freshness, ...changes, ...about, status, vary, etag, lastModified };
  }

  async #store(entry: Entry | undefined, parts: readonly Uint8Array[]): Promise<void> {
    const { cache, key } = this.#visit;
    if (entry && cache.store.isCurrent(entry.ticket)) {
      const { vary, ticket } = entry;
      await Promise.all([
        cache.store.put(variantKey(key, vary, this.#requestHeaders), entry, parts, ticket),
        vary.length > 0 && cache.store.put(key.text, { vary }, [], ticket),
      ]);
    }
    this.#flight.settle(entry && useOf(entry, NO_DIRECTIVES) ? 0 : PASS_MS);
  }
}
