// Conditional requests and ranges, for handlers that have the body themselves.
import type { FileInfo } from '../filesystem.ts';
import type { HeaderMap } from './headers.ts';

/** What a client can name a version of a body by. */
export interface Validators {
  readonly etag: string | undefined;
  readonly lastModified: string | undefined;
}

/** The ETag and Last-Modified that `file_server` gives a file. */
export function fileValidators({ modified, modifiedNanoseconds, size }: FileInfo): Validators {
  // Reproducible builds and the Nix store date every file to the first two seconds of 1970.
  if (modified >= 0 && modified < 2000) return { etag: undefined, lastModified: undefined };
  const time = (modifiedNanoseconds ?? BigInt(Math.round(modified * 1000)) * 1000n).toString(36);
  // Caddy's form, so that caches stay valid. From 1974 to 2120 a time has 12 digits, and needs no end mark.
  const mark = /^\w{12}$/.test(time) ? '' : '.';
  return {
    etag: `"${time}${mark}${size.toString(36)}"`,
    lastModified: new Date(modified).toUTCString(),
  };
}

const DATE_FORMS = [
  /^\w{3}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) (?<time>\d\d:\d\d:\d\d) GMT$/i,
  /^\w{6,9}, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) (?<time>\d\d:\d\d:\d\d) GMT$/i,
  /^\w{3} (?<month>\w{3}) (?<day>[ \d]?\d) (?<time>\d\d:\d\d:\d\d) (?<year>\d{4})$/i,
];

/** Milliseconds since 1970. NaN, which compares as false, unless it is in one of HTTP's three forms. */
export function parseHttpDate(text = ''): number {
  const parts = DATE_FORMS.map((form) => form.exec(text)?.groups).find(Boolean);
  if (!parts) return NaN;
  const { day, month, year = '', time } = parts;
  const century = year.length === 4 ? '' : Number(year) < 69 ? '20' : '19';
  return Date.parse(`${day} ${month} ${century}${year} ${time} GMT`);
}

function listsTag(list: string, etag: string | undefined, strength: 'strong' | 'weak'): boolean {
  if (list.trim() === '*') return true;
  const tags: string[] = list.match(/(W\/)?"[^"]*"/g) ?? [];
  if (etag === undefined) return false;
  if (strength === 'strong') return !etag.startsWith('W/') && tags.includes(etag);
  return tags.some((tag) => tag.replace(/^W\//, '') === etag.replace(/^W\//, ''));
}

/**
 * The status that a request's conditions call for, in the order of RFC 9110. For other methods than
 * GET and HEAD, which ignore If-Modified-Since, 304 stands for 412.
 */
export function conditionalStatus(headers: HeaderMap, { etag, lastModified }: Validators) {
  const changeSince = (name: string) =>
    headers.has(name) ? parseHttpDate(lastModified) - parseHttpDate(headers.get(name)) : NaN;
  const fails = headers.has('if-match')
    ? !listsTag(headers.getAll('if-match').join(), etag, 'strong')
    : changeSince('if-unmodified-since') > 0;
  if (fails) return 412;
  const isFresh = headers.has('if-none-match')
    ? listsTag(headers.getAll('if-none-match').join(), etag, 'weak')
    : changeSince('if-modified-since') <= 0;
  return isFresh ? 304 : undefined;
}

/** The Range header, unless If-Range names another version. */
export function applicableRange(headers: HeaderMap, { etag, lastModified }: Validators) {
  const range = headers.get('range');
  const version = range && headers.get('if-range');
  if (!version) return range;
  const isSame = version.includes('"')
    ? listsTag(version, etag, 'strong')
    : parseHttpDate(version) === parseHttpDate(lastModified);
  return isSame ? range : undefined;
}

/** Part of a body. */
export interface ByteRange {
  readonly start: number;
  readonly length: number;
}

/** More would let a short request cause a great many reads. */
const MOST_RANGES = 100;

/**
 * The parts that a Range header asks for. An empty list means that none can be given, or that the
 * header is malformed; undefined, that the whole body should be sent instead.
 */
export function parseRanges(header: string, size: number): ByteRange[] | undefined {
  if (size === 0) return undefined;
  if (!/^bytes=/i.test(header)) return [];
  const items = header.slice('bytes='.length).split(',');
  if (items.length > MOST_RANGES) return undefined;
  const ranges = [];
  for (const item of items.map((each) => each.trim()).filter(Boolean)) {
    const [, first, last] = /^(\d*) *- *(\d*)$/.exec(item) ?? [];
    if (!first && !last) return [];
    if (first && last && Number(last) < Number(first)) return [];
    const start = first ? Number(first) : Math.max(size - Number(last), 0);
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (start < end) ranges.push({ start, length: end - start });
  }
  return ranges.reduce((sum, { length }) => sum + length, 0) > size ? undefined : ranges;
}
