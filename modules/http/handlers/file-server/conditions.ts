import type { FileInfo, HeaderMap } from '../../../../sdk/index.ts';

/** What a client can name a version of a file by. */
export interface Validators {
  readonly etag: string | undefined;
  readonly lastModified: string | undefined;
}

const known = new WeakMap<FileInfo, Validators>();

function describe({ modified, size }: FileInfo): Validators {
  // Reproducible builds and the Nix store date every file to the first two seconds of 1970.
  if (modified >= 0 && modified < 2000) return { etag: undefined, lastModified: undefined };
  const nanoseconds = BigInt(Math.round(modified * 1000)) * 1000n;
  return {
    etag: `"${nanoseconds.toString(36)}-${size.toString(36)}"`,
    lastModified: new Date(modified).toUTCString(),
  };
}

export const validatorsOf = (info: FileInfo): Validators =>
  known.getOrInsertComputed(info, describe);

/** NaN, which compares as false, unless the text is in one of HTTP's three forms of date. */
function httpDate(text = ''): number {
  if (!/^[A-Z][a-z]+,? .{6,12} \d\d:\d\d:\d\d (GMT|\d{4})$/.test(text)) return NaN;
  return Date.parse(text.endsWith('GMT') ? text : `${text} GMT`);
}

function listsTag(list: string, etag: string | undefined, strength: 'strong' | 'weak'): boolean {
  if (list.trim() === '*') return true;
  const tags: string[] = list.match(/(W\/)?"[^"]*"/g) ?? [];
  if (etag === undefined) return false;
  if (strength === 'strong') return !etag.startsWith('W/') && tags.includes(etag);
  return tags.some((tag) => tag.replace(/^W\//, '') === etag.replace(/^W\//, ''));
}

/** The headers that `conditionalStatus` reads. */
export const CONDITIONS = ['if-match', 'if-unmodified-since', 'if-none-match', 'if-modified-since'];

/** The status that the conditions of a GET or HEAD call for, in the order of RFC 9110. */
export function conditionalStatus(headers: HeaderMap, { etag, lastModified }: Validators) {
  const changeSince = (name: string) =>
    headers.has(name) ? httpDate(lastModified) - httpDate(headers.get(name)) : NaN;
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
    : httpDate(version) === httpDate(lastModified);
  return isSame ? range : undefined;
}
