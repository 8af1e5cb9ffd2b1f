import { Readable } from 'node:stream';
import {
  HttpError,
  timerDelay,
  type Context,
  type HeaderMap,
  type HttpHandler,
  type HttpRequest,
  type HttpResponse,
  type Lifecycle,
  type MaybePromise,
  type Next,
} from 'tsddy/sdk';
import type { Settings } from './config.ts';
import { sendEntry, type CacheStore, type Entry } from './entry.ts';
import { Fetch } from './fetch.ts';
import type { Flight } from './flights.ts';
import { keyRules, patternOf, plainResource } from './keys.ts';
import { demandsFetch, directivesOf, NO_DIRECTIVES, stalenessOf, useOf } from './rules.ts';
import { audienceFinder, scopeOf } from './site.ts';
import type { Stored } from './store.ts';
import { Visit, type Cache } from './visit.ts';

/** How long a request waits for the fetches of others, unless `timeout.backend` says. */
const PATIENCE_MS = 10_000;
/** The first wait may only show what the response varies by, or end with a client that left. */
const MOST_WAITS = 3;
const REFRESH_TIMEOUT_MS = 60_000;
const MOST_KEYED_BODY_BYTES = 2 ** 20;
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'PROPFIND', 'REPORT', 'QUERY']);
const PARTIAL_HEADER = /^(range|if-(range|none-match|modified-since))$/;

/** The headers of the requests that refresh a response in the background. */
const refreshes = new WeakSet<HeaderMap>();

/** Whether its answer may be less than a whole response, so that nobody should wait for it. */
const isPartial = ({ method, headers }: HttpRequest, hasStale: boolean) =>
  method === 'HEAD' ||
  headers.has('range') ||
  (!hasStale && headers.names().some((name) => PARTIAL_HEADER.test(name)));

export async function cacheHandler(
  settings: Settings,
  store: CacheStore,
  ctx: Context,
): Promise<HttpHandler & Lifecycle> {
  const ruleFor = await keyRules(settings, ctx);
  const excluded = settings.exclude ? await patternOf(settings.exclude, ctx) : undefined;
  const audienceOf = await audienceFinder(ctx);
  const patience = settings.backendTimeout || PATIENCE_MS;
  const cache: Cache = { settings, store, log: ctx.log };
  let scope: string;

  /** A request that has changed something outdates its own URL, and those that its answer names. */
  function invalidating(request: HttpRequest, response: HttpResponse): HttpResponse {
    const { host, original } = request;
    if (SAFE_METHODS.has(original.method)) return response;
    return response.wrap(({ status, headers }) => {
      if (status >= 400) return;
      const own = URL.parse(`${request.scheme}://${host}${original.uri}`);
      const named = [
        headers.get('location'),
        headers.get('content-location'),
        request.headers.get('destination'),
      ]
        .map((text) => (text && own ? URL.parse(text, own) : null))
        .flatMap((url) => (url && url.host === own?.host ? url.pathname + url.search : []));
      for (const uri of [original.uri, ...named]) {
        store.invalidate(plainResource(host, uri));
        store.invalidate(ruleFor(uri).resourceOf(host, uri));
      }
    });
  }

  function bypass(response: HttpResponse, next: Next, reason: string): MaybePromise<void> {
    return next(
      response.wrap(({ headers }) =>
        headers.append('Cache-Status', `${settings.name}; fwd=${reason}`),
      ),
    );
  }

  /** A chain runs only once and ends with its client, so the request is routed a second time. */
  function refresh(visit: Visit, body: Uint8Array | undefined): void {
    const flight = visit.flight();
    if (!flight.claim(patience)) return;
    const { request } = visit;
    const headers = request.headers.clone();
    headers.deleteWhere((name) => PARTIAL_HEADER.test(name));
    refreshes.add(headers);
    const changes = {
      uri: request.original.uri,
      headers,
      ...(body && { method: request.method, body: Readable.from([body], { objectMode: false }) }),
    };
    const limit = AbortSignal.timeout(
      Math.ceil(timerDelay(Math.max(patience, REFRESH_TIMEOUT_MS))),
    );
    const signal = AbortSignal.any([ctx.signal, limit]);
    request
      .subrequest(changes, settings.mostBodyBytes, signal)
      .catch((error: unknown) => ctx.log.debug('a refresh failed', { error }))
      .finally(() => flight.release());
  }

  function sendHit(
    visit: Visit,
    record: Stored<Entry>,
    outcome: string,
    body?: Uint8Array,
  ): boolean {
    const { head, length } = record;
    const use = useOf(head, visit.asked);
    if (!use) return false;
    if (use === 'refresh') refresh(visit, body);
    const borrow = (start: number, bytes: number) => store.borrow(record, start, bytes);
    return sendEntry(
      visit.request,
      visit.response,
      head,
      { length, borrow },
      visit.status(outcome, head),
    );
  }

  async function fetch(
    visit: Visit,
    flight: Flight,
    record: Stored<Entry> | undefined,
    next: Next,
  ) {
    const loan = record && store.borrow(record, 0, record.length);
    if (loan) visit.response.onClose(loan.giveBack);
    const absent = visit.lacksVariant ? 'vary-miss' : 'uri-miss';
    const reason = record ? (stalenessOf(record.head) < 0 ? 'request' : 'stale') : absent;
    try {
      await new Fetch(visit, flight, reason, loan && { record, bytes: loan.bytes }).run(next);
    } finally {
      flight.release();
    }
  }

  async function miss(
    visit: Visit,
    found: Stored<Entry> | undefined,
    next: Next,
    body?: Uint8Array,
  ) {
    const { request, response, asked } = visit;
    if (asked.has('only-if-cached')) throw new HttpError(504, 'the response is not in the cache');
    const deadline = Date.now() + patience;
    let record = found;
    let flight = visit.flight();
    for (let waits = 0; settings.coalesces && !demandsFetch(asked) && waits < MOST_WAITS; waits++) {
      const leads = !isPartial(request, record !== undefined) && flight.claim(patience);
      const landing = leads ? undefined : flight.wait(deadline - Date.now());
      if (landing) await landing;
      // Even without a wait, another thread may have stored the response since the last look.
      record = visit.find();
      if (
        response.closed ||
        (record && sendHit(visit, record, landing ? 'hit; collapsed' : 'hit', body))
      ) {
        return flight.release();
      }
      if (!landing) break;
      flight = visit.flight();
    }
    await fetch(visit, flight, record, next);
  }

  function lookUp(visit: Visit, next: Next, body?: Uint8Array) {
    const record = visit.find();
    if (refreshes.has(visit.request.headers)) return fetch(visit, visit.flight(), record, next);
    if (record && sendHit(visit, record, 'hit', body)) return undefined;
    return miss(visit, record, next, body);
  }

  function answer(request: HttpRequest, response: HttpResponse, next: Next, body?: Uint8Array) {
    const asked = settings.heedsRequests ? directivesOf(request.headers) : NO_DIRECTIVES;
    if (asked.has('no-store')) return bypass(response, next, 'request');
    function answerFor(audience: string) {
      const key = ruleFor(request.original.uri).keyOf(request, scope + audience, body);
      return lookUp(new Visit(cache, request, response, key, asked), next, body);
    }
    const audience = audienceOf(request);
    return audience instanceof Promise ? audience.then(answerFor) : answerFor(audience);
  }

  function handle(request: HttpRequest, given: HttpResponse, next: Next): MaybePromise<void> {
    const { method, original, headers } = request;
    const response = invalidating(request, given);
    const isAllowed = settings.methods.includes(method === 'HEAD' ? 'GET' : method);
    if (!isAllowed || method !== original.method)
      return bypass(response, next, 'bypass; detail=UNSUPPORTED-METHOD');
    if (excluded?.test(original.uri))
      return bypass(response, next, 'bypass; detail=EXCLUDED-REQUEST-URI');
    const isRead = method === 'GET' || method === 'HEAD';
    // A body that is no part of the key could choose what others get.
    const length = request.body ? Number(headers.get('content-length') ?? Infinity) : 0;
    const isSpecial =
      length > (isRead ? 0 : MOST_KEYED_BODY_BYTES) ||
      request.upgrade ||
      request.error ||
      headers.has('if-match') ||
      headers.has('if-unmodified-since');
    if (isSpecial) return bypass(response, next, 'bypass');
    if (isRead) return answer(request, response, next);
    return request
      .bytes(MOST_KEYED_BODY_BYTES)
      .then((body) => answer(request, response, next, body));
  }

  return {
    explain: 'pass',
    handle,
    start() {
      scope = scopeOf(ctx);
    },
  };
}
