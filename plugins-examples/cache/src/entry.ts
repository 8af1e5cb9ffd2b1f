// A kept response, and how it is sent.
import {
  applicableRange,
  conditionalStatus,
  HeaderMap,
  parseRanges,
  type HttpRequest,
  type HttpResponse,
  type Validators,
} from 'tsddy/sdk';
import { tokensIn, type Freshness } from './rules.ts';
import type { Loan, Store, Stored, Ticket } from './store.ts';

const NOT_KEPT =
  /^(connection|keep-alive|proxy-.*|te|transfer-encoding|upgrade|content-length|age)$/;
/** A 304 cannot change them, as they describe the bytes that are kept. */
const OF_THE_BODY = /^(content-(encoding|range|md5|digest)|etag)$/;

/**
 * What the handlers behind the cache did to the headers. Those that earlier handlers have set may
 * belong to one client, and are set anew for each.
 */
export interface HeaderChanges {
  readonly removed: readonly string[];
  /** Names and values in turn, as on the wire. */
  readonly added: readonly string[];
}

export interface Entry extends HeaderChanges, Freshness, Validators {
  readonly name: string;
  /** Host, path and query. */
  readonly url: string;
  readonly tags: readonly string[];
  readonly status: number;
  readonly vary: readonly string[];
  readonly ticket: Ticket;
}

/** Under the key of a response that varies, there is only the list of what it varies by. */
export type Head = Entry | Pick<Entry, 'vary'>;
export type CacheStore = Store<Head>;

export const isEntry = (head: Head): head is Entry => 'status' in head;
export const holdsEntry = (record: Stored<Head>): record is Stored<Entry> => isEntry(record.head);

export const tagsIn = (lines: readonly string[]): string[] => lines.join().match(/[^\s,"]+/g) ?? [];

export const addedHeaders = ({ added }: HeaderChanges): HeaderMap => HeaderMap.fromWire([...added]);

export function headerChanges(before: HeaderMap, after: HeaderMap): HeaderChanges {
  const added = after.clone();
  const removed = [];
  for (const name of before.names()) {
    const rest = after.getAll(name);
    const isWhole = before.getAll(name).map((value) => {
      const at = rest.indexOf(value);
      return at >= 0 && rest.splice(at, 1).length > 0;
    });
    if (isWhole.includes(false)) removed.push(name);
    added.set(name, rest);
  }
  const ofConnection = tokensIn(after, 'connection');
  added.deleteWhere((name) => NOT_KEPT.test(name) || ofConnection.includes(name));
  if (!after.has('date')) added.set('Date', new Date().toUTCString());
  return { removed, added: added.toWire() };
}

export function applyChanges(headers: HeaderMap, changes: HeaderChanges): void {
  for (const name of changes.removed) headers.delete(name);
  headers.appendAll(addedHeaders(changes));
}

/** The headers of a kept response after a 304 has confirmed it. */
export function updated(kept: HeaderChanges, news: HeaderChanges): HeaderChanges {
  const [headers, changed] = [addedHeaders(kept), addedHeaders(news)];
  changed.deleteWhere((name) => OF_THE_BODY.test(name));
  headers.deleteWhere((name) => changed.has(name));
  headers.appendAll(changed);
  return { removed: kept.removed, added: headers.toWire() };
}

/** What of a kept response goes to a client, by its conditions and range. */
function partFor({ method, headers }: HttpRequest, entry: Entry, size: number) {
  const whole = { status: entry.status, start: 0, length: size };
  if (entry.status !== 200 || (method !== 'GET' && method !== 'HEAD')) return whole;
  if (conditionalStatus(headers, entry)) return { status: 304, start: 0, length: 0 };
  const range = method === 'GET' && applicableRange(headers, entry);
  const ranges = range && /^bytes=/i.test(range) ? parseRanges(range, size) : undefined;
  if (!ranges || ranges.length > 1) return whole;
  return ranges[0] ? { status: 206, ...ranges[0] } : { status: 416, start: 0, length: 0 };
}

export interface KeptBody {
  readonly length: number;
  borrow(start: number, length: number): Loan | undefined;
}

/** Answers with a kept response. If its body cannot be had, it changes nothing and gives false. */
export function sendEntry(
  request: HttpRequest,
  response: HttpResponse,
  entry: Entry,
  body: KeptBody,
  cacheStatus: string,
): boolean {
  const { status, start, length } = partFor(request, entry, body.length);
  const loan = body.borrow(start, request.method === 'HEAD' ? 0 : length);
  if (!loan) return false;
  response.onClose(loan.giveBack);
  const { headers } = response;
  applyChanges(headers, entry);
  headers.set('Age', String(Math.max(Math.floor((Date.now() - entry.bornAt) / 1000), 0)));
  headers.append('Cache-Status', cacheStatus);
  if (status === 304 || status === 416) {
    headers.deleteWhere((name) => /^content-(type|encoding|language)$/.test(name));
  }
  if (status === 206 || status === 416) {
    const range = status === 206 ? `${start}-${start + length - 1}` : '*';
    headers.set('Content-Range', `bytes ${range}/${body.length}`);
  }
  if (status !== 304) headers.set('Content-Length', String(length));
  response.status = status;
  response.end(loan.bytes);
  return true;
}
