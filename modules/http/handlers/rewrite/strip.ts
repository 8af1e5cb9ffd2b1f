import { bytesFromText } from '../../../../sdk/index.ts';
import { cleanRawPath } from '../../matchers/path/normal-form.ts';

/** Each byte of a path, as a character or an escape. */
const unitsOf = (text: string) => bytesFromText(text).match(/%[\da-f]{2}|./gis) ?? [];

const foldCase = (text: string) => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

/** A plain character takes its escape too, but an escape takes only itself. */
function isSame(wanted: string, found = ''): boolean {
  const decodes = found.length > wanted.length;
  const byte = decodes ? String.fromCharCode(Number.parseInt(found.slice(1), 16)) : found;
  return foldCase(byte) === foldCase(wanted);
}

/** The cleaned, encoded path without `affix` at one end, if it is there. */
export function strip(rawPath: string, affix: string, end: 'prefix' | 'suffix'): string {
  const path = cleanRawPath(rawPath, affix.includes('//'));
  if (end === 'prefix' && path.startsWith(affix)) return path.slice(affix.length);
  const [units, wanted] = [unitsOf(path), unitsOf(affix)];
  const start = end === 'prefix' ? 0 : units.length - wanted.length;
  const isThere = wanted.every((unit, i) => isSame(unit, units[start + i]));
  return isThere ? units.toSpliced(start, wanted.length).join('') : path;
}
