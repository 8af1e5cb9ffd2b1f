// What JSON, JSONC and JSON5 share: enough of their tokens to tell strings from the rest.
import { Place } from './document.ts';
import { plainSpaces } from './source-text.ts';

const STRING = String.raw`"[^"\\]*(?:\\[^][^"\\]*)*"?|'[^'\\]*(?:\\[^][^'\\]*)*'?`;
const COMMENT = String.raw`\/\/[^\n]*|\/\*[^]*?(?:\*\/|$)`;
const TOKEN = new RegExp(String.raw`${STRING}|${COMMENT}|[{}[\],:]|[^\s{}[\],:"'/]+`, 'g');
const ODD_SPACE = new RegExp(String.raw`${STRING}|${COMMENT}|[\u00a0\u202f]`, 'g');

/** The text with plain spaces for the no-break spaces between its tokens. */
export const spacedPlainly = (text: string): string =>
  text.replace(ODD_SPACE, (token) => (token.length === 1 ? plainSpaces(token) : token));

const unquoted = (token: string) =>
  /^["']/.test(token) ? token.slice(1, -1).replace(/\\(.)/g, '$1') : token;

/** Whether there is nothing but blanks and comments. */
export const hasNoValue = (text: string): boolean =>
  text.matchAll(new RegExp(`${COMMENT}|\\S`, 'g')).every(([token]) => token.length > 1);

/** Where each member of an object or list starts, in a text that is known to parse. */
export function jsonPlaces(text: string): Place {
  const root = new Place(0);
  const open: { place: Place; index: number | undefined }[] = [];
  let current = root;
  let startsMember = false;
  for (const { 0: token, index: offset } of text.matchAll(TOKEN)) {
    if (token.startsWith('/')) continue;
    const parent = open.at(-1);
    if (token === '}' || token === ']') open.pop();
    else if (startsMember && parent) {
      const step = parent.index === undefined ? unquoted(token) : parent.index++;
      current = parent.place.member(step, offset);
      // Of two members with one name, the later counts.
      current.offset = offset;
    }
    if (token === '{' || token === '[')
      open.push({ place: current, index: token === '[' ? 0 : undefined });
    startsMember = token === '{' || token === '[' || token === ',';
  }
  return root;
}
