// What RFC 9111 and RFC 5861 allow a shared cache to keep, and to answer with. All times are milliseconds.
import { parseHttpDate, type HeaderMap, type HttpRequest } from 'tsddy/sdk';
import type { Settings } from './config.ts';

/** They may be kept though they name no lifetime. */
const CACHEABLE = new Set([200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501]);
const TEMPORARY_REDIRECTS = new Set([302, 303, 307]);
/** Meant for this cache alone, so the first that is there counts in place of Cache-Control. */
const TARGETED = ['souin-cache-control', 'cdn-cache-control'];
const CREDENTIAL =
  /^((proxy-)?authorization|cookie|(x-)?api-?key|(x-(auth|access)|private)-token)$/;
const DIRECTIVE = /([^\s,=]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

/** A targeted header is a structured field. A broken one is ignored, unless it forbids something. */
const isHeeded = (text: string) =>
  /private|no-store|no-cache/i.test(text) ||
  text.split(',').every((item) => /^\s*[a-z][\w-]*(=[\w.:/-]+)?\s*$/i.test(item));

/** By name in lower case, the value of each; empty for one that stands alone. */
export type Directives = ReadonlyMap<string, string>;
export const NO_DIRECTIVES: Directives = new Map();

export function parseDirectives(lines: readonly string[]): Directives {
  if (lines.length === 0) return NO_DIRECTIVES;
  const directives = new Map<string, string>();
  for (const line of lines) {
    for (const [, name = '', quoted, bare] of line.matchAll(DIRECTIVE)) {
      directives.getOrInsert(name.toLowerCase(), quoted ?? bare ?? '');
    }
  }
  return directives;
}

/** A value that is no number counts as 0. */
function timeOf(directives: Directives, name: string): number | undefined {
  const value = directives.get(name);
  if (value === undefined) return undefined;
  return /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) * 1000 : 0;
}

/** The items of a header that is a list of tokens, in lower case. */
export const tokensIn = (headers: HeaderMap, name: string): string[] =>
  headers
    .getAll(name)
    .join()
    .toLowerCase()
    .match(/[^\s,]+/g) ?? [];

/** Of a request or a response. Pragma counts where there is no Cache-Control. */
export function directivesOf(headers: HeaderMap): Directives {
  return parseDirectives(headers.getAll(headers.has('cache-control') ? 'cache-control' : 'pragma'));
}

/** What guards have left on a request that they let pass. It changes when one more does. */
export function guardMarks(request: HttpRequest): [user: unknown, gateway: unknown] {
  return [
    request.placeholder('http.auth.user.id'),
    request.placeholder('http.reverse_proxy.passed_on'),
  ];
}

/** The headers that say who the client is, and `*` for what says so apart from them. */
export function credentialsOf(request: HttpRequest): string[] {
  const names = request.headers.names().filter((name) => CREDENTIAL.test(name));
  const [user, gateway] = guardMarks(request);
  const isKnownOtherwise = user !== undefined && !names.includes('authorization');
  if (gateway || isKnownOtherwise || request.connection.tls?.clientCertificate) names.push('*');
  return names;
}

export interface Freshness {
  /** When its age was 0. */
  readonly bornAt: number;
  readonly lifetime: number;
  /** How long after its lifetime it may be sent in each of three cases. */
  readonly whileRevalidating: number;
  readonly ifError: number;
  readonly ifAsked: number;
  /** Whether it said nothing of caching, so that it may well differ for a user who is signed in. */
  readonly isGuessed: boolean;
  /** Whether it says that it is the same for all users. */
  readonly isPublic: boolean;
}

export const isCacheableStatus = (status: number, { statuses }: Settings): boolean =>
  CACHEABLE.has(status) || statuses.includes(status);

function birthOf(headers: HeaderMap, askedAt: number, now: number): number {
  const age = Math.min(
    Number(/^\s*(\d+)\s*(,|$)/.exec(headers.get('age') ?? '')?.[1] ?? 0),
    2 ** 31,
  );
  // A date has no fraction of a second. The time that an answer took counts only behind another cache.
  const byDate = parseHttpDate(headers.get('date')) + 999 || now;
  return Math.min(byDate, headers.has('age') ? askedAt - age * 1000 : now);
}

function lifetimeOf(directives: Directives, headers: HeaderMap, now: number): number | undefined {
  const stated = timeOf(directives, 's-maxage') ?? timeOf(directives, 'max-age');
  if (stated !== undefined || !headers.has('expires')) return stated;
  const date = parseHttpDate(headers.get('date')) || now;
  return Math.max(parseHttpDate(headers.get('expires')) - date || 0, 0);
}

/** Why a response is not kept, as the `detail` of Cache-Status. All but two are Souin's words. */
export const REFUSALS = {
  personal: 'PRIVATE-OR-AUTHENTICATED-RESPONSE',
  status: 'UNCACHEABLE-STATUS-CODE',
  forbidden: 'NO-STORE-DIRECTIVE',
  tooLarge: 'UPSTREAM-RESPONSE-TOO-LARGE',
  varies: 'UPSTREAM-VARY-STAR',
  noMemory: 'NO-MEMORY',
  other: 'UNCACHEABLE-RESPONSE',
} as const;
export type Refusal = (typeof REFUSALS)[keyof typeof REFUSALS];

/** How long a response may be used, or why it must not be kept. */
export function freshnessOf(
  status: number,
  headers: HeaderMap,
  askedAt: number,
  settings: Settings,
): Freshness | Refusal {
  const now = Date.now();
  const general = directivesOf(headers);
  const targeted = TARGETED.find((name) => isHeeded(headers.getAll(name).join()));
  const said = targeted ? parseDirectives(headers.getAll(targeted)) : general;
  if (general.has('private') || said.has('private')) return REFUSALS.personal;
  const heeded = settings.heedsResponses ? said : NO_DIRECTIVES;
  const stated = settings.heedsResponses ? lifetimeOf(heeded, headers, now) : undefined;
  const isAllowed =
    isCacheableStatus(status, settings) ||
    (stated !== undefined && TEMPORARY_REDIRECTS.has(status));
  if (!isAllowed) return REFUSALS.status;
  // must-understand leaves no-store to the caches that do not know the status.
  if (heeded.has('no-store') && !heeded.has('must-understand')) return REFUSALS.forbidden;

  const forbidsStale = ['no-cache', 'must-revalidate', 'proxy-revalidate'].some((name) =>
    heeded.has(name),
  );
  // s-maxage forbids it too, but not the uses that the response itself allows.
  const isStrict = forbidsStale || heeded.has('s-maxage');
  const allowed = (name: string) => (forbidsStale ? 0 : timeOf(heeded, name));
  return {
    bornAt: birthOf(headers, askedAt, now),
    lifetime: heeded.has('no-cache') ? 0 : (stated ?? settings.ttl),
    whileRevalidating: allowed('stale-while-revalidate') ?? 0,
    ifError: allowed('stale-if-error') ?? (isStrict ? 0 : settings.stale),
    ifAsked: isStrict ? 0 : Number.MAX_SAFE_INTEGER,
    isGuessed: stated === undefined && !said.has('public'),
    isPublic: (said.has('public') || said.has('s-maxage')) && !said.has('no-store'),
  };
}

/** How long a response has been stale; negative while it is fresh. */
export const stalenessOf = ({ bornAt, lifetime }: Freshness): number =>
  Date.now() - bornAt - lifetime;

export const demandsFetch = (asked: Directives): boolean =>
  asked.has('no-cache') || timeOf(asked, 'max-age') === 0;

/** Whether a kept response answers a request: as it is, while it is being refreshed, or not at all. */
export function useOf(freshness: Freshness, asked: Directives): 'hit' | 'refresh' | undefined {
  const staleness = stalenessOf(freshness);
  if (asked.size > 0) {
    const isTooOld = staleness + freshness.lifetime > (timeOf(asked, 'max-age') ?? Infinity);
    const endsTooSoon = -staleness < (timeOf(asked, 'min-fresh') ?? -Infinity);
    if (demandsFetch(asked) || isTooOld || endsTooSoon) return undefined;
  }
  if (staleness < 0) return 'hit';
  if (staleness < freshness.whileRevalidating) return 'refresh';
  const tolerated = asked.get('max-stale') === '' ? Infinity : (timeOf(asked, 'max-stale') ?? 0);
  return staleness < Math.min(tolerated, freshness.ifAsked) ? 'hit' : undefined;
}

export function standsInForError(freshness: Freshness, asked: Directives): boolean {
  const tolerated = Math.min(timeOf(asked, 'stale-if-error') ?? 0, freshness.ifAsked);
  return stalenessOf(freshness) < Math.max(freshness.ifError, tolerated);
}
