// Percent-encoding and path cleaning, by the rules that Caddy's configs rely on.
import { bytesFromText, textFromBytes } from '../../../sdk/index.ts';

const DOT_SEGMENT = /(?:\/|%2f)(?:\.|%2e){1,2}(?:\/|%2f|$)/i;
const NAMES_FOLDER = /\/\.{0,2}$/;

const hex = (byte: string) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
const percentEncode = (text: string) => bytesFromText(text).replace(/[^]/g, hex);

/** Decodes `%XX` once. A `%` that starts no escape stays. */
export function unescapePath(raw: string): string {
  if (!raw.includes('%')) return raw;
  const byte = (_: string, digits: string) => String.fromCharCode(Number.parseInt(digits, 16));
  return textFromBytes(bytesFromText(raw).replace(/%([\da-f]{2})/gi, byte));
}

/** Encodes a decoded path; its slashes stay. */
export const escapePath = (path: string): string =>
  path.replace(/[^\w\-.~$&+,/:;=@]+/g, percentEncode);

/** Encodes one name or value of a query. */
export const escapeQuery = (text: string): string =>
  text.replace(/[^\w\-.~ ]+/g, percentEncode).replaceAll(' ', '+');

/** Escapes what cannot stand in a path that is already encoded, and leaves its escapes alone. */
export const mendRawPath = (raw: string): string =>
  raw.replace(/[^\w\-.~!$&'()*+,/:;=@[\]%]+|%(?![\da-f]{2})/gi, percentEncode);

/** Escapes what would break the request line in a query that is already encoded. */
export const mendRawQuery = (raw: string): string => raw.replace(/[^!"$-~]+/g, percentEncode);

/**
 * Removes dot segments and, unless told to keep them, empty ones. A last slash stays, and a last dot
 * segment leaves one (RFC 3986, 5.2.4): a back end or a file system reads `/admin/.` as `/admin/`.
 */
export function cleanPath(path: string, keepEmptySegments = false): string {
  if (path.startsWith('/') && !path.includes('/.') && !path.includes('//')) return path;
  const kept: string[] = [];
  for (const segment of path.replace(/^\/|\/$/g, '').split('/')) {
    if (segment === '..') kept.pop();
    else if (segment !== '.' && (segment !== '' || keepEmptySegments)) kept.push(segment);
  }
  return `/${kept.join('/')}${NAMES_FOLDER.test(path) && kept.length > 0 ? '/' : ''}`;
}

/** A path that stays encoded, without the dot segments that `cleanPath` would find once decoded. */
export function resolveDots(rawPath: string): string {
  if (!DOT_SEGMENT.test(rawPath)) return rawPath;
  const parts = rawPath.split(/(\/|%2f)/i);
  const kept: { slash: string; name: string }[] = [];
  let followsDots = true;
  for (let at = 1; at < parts.length; at += 2) {
    const [slash = '/', name = ''] = parts.slice(at, at + 2);
    const dots = name.replace(/%2e/gi, '.');
    if (dots === '..') while (kept.pop()?.name === '');
    else if (dots !== '.') kept.push({ slash: followsDots ? '/' : slash, name });
    followsDots = dots === '.' || dots === '..';
  }
  return kept.map(({ slash, name }) => slash + name).join('') + (followsDots ? '/' : '');
}

/** Like `cleanPath`, for a path that stays encoded. */
export const cleanRawPath = (rawPath: string, keepEmptySegments = false): string =>
  cleanPath(resolveDots(rawPath), keepEmptySegments);

/**
 * Whether a back end or a rewrite could take a path to mean something else than matchers do. That is
 * so where a dot segment comes last, climbs above the root, or has an effect that depends on whether
 * slashes are first decoded or merged, as in `/a%2Fb/../c` and `/a//../c`.
 */
export function isAmbiguous(rawPath: string): boolean {
  if (!DOT_SEGMENT.test(rawPath)) return false;
  const path = unescapePath(rawPath);
  const climbs = cleanPath(`/a${path}`) === cleanPath(`/b${path}`);
  const dotted = rawPath.replace(/%2e/gi, '.');
  const readings = [
    cleanPath(path, true),
    unescapePath(cleanPath(dotted)),
    unescapePath(cleanPath(dotted, true)),
  ];
  const differs = (reading: string) => reading.replace(/\/+/g, '/') !== cleanPath(path);
  return climbs || /\/\.\.?$/.test(path) || readings.some(differs);
}
