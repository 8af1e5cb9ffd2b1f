import { bytesFromText } from '../../../../sdk/index.ts';
import { cleanRawPath } from '../../request/url.ts';

/** Each byte of a path, as a character or an escape. */
const unitsOf = (text: string) => bytesFromText(text).match(/%[\da-f]{2}|./gis) ?? [];

const foldCase = (text: string) => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

/** A plain character takes its escape too, but an escape takes only itself. */
function isSame(wanted: string, found = ''): boolean {
  const decodes = found.length > wanted.length;
  const byte = decodes ? String.fromCharCode(Number.parseInt(found.slice(1), 16)) : found;
  return foldCase(byte) === foldCase(wanted);
}

/** Where a prefix ends, or -1. Slashes that matchers merge count as one, encoded ones too. */
function endOfPrefix(units: readonly string[], wanted: readonly string[]): number {
  let at = 0;
  for (const [index, unit] of wanted.entries()) {
    if (wanted[index - 1] === '/' && !isSame(unit, units[at])) while (isSame('/', units[at])) at++;
    if (!isSame(unit, units[at++])) return -1;
  }
  return at;
}

/** The cleaned, encoded path without `affix` at one end, if it is there. */
export function strip(rawPath: string, affix: string, end: 'prefix' | 'suffix'): string {
  const path = cleanRawPath(rawPath, affix.includes('//'));
  if (end === 'prefix' && path.startsWith(affix)) return path.slice(affix.length);
  const [units, wanted] = [unitsOf(path), unitsOf(affix)];
  if (end === 'prefix') return units.slice(Math.max(endOfPrefix(units, wanted), 0)).join('');
  const start = units.length - wanted.length;
  const isThere = wanted.every((unit, i) => isSame(unit, units[start + i]));
  return isThere ? units.slice(0, start).join('') : path;
}
