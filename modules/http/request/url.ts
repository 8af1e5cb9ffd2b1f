// Percent-encoding and path cleaning, by the rules that Caddy's configs rely on.
import { bytesFromText, textFromBytes } from '../../../sdk/index.ts';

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

/** Removes dot segments and, unless told to keep them, empty ones. A last slash stays. */
export function cleanPath(path: string, keepEmptySegments = false): string {
  if (path.startsWith('/') && !path.includes('/.') && !path.includes('//')) return path;
  const kept: string[] = [];
  for (const segment of path.replace(/^\/|\/$/g, '').split('/')) {
    if (segment === '..') kept.pop();
    else if (segment !== '.' && (segment !== '' || keepEmptySegments)) kept.push(segment);
  }
  return `/${kept.join('/')}${path.endsWith('/') && kept.length > 0 ? '/' : ''}`;
}
