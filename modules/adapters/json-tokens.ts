// What JSON, JSONC and JSON5 share: enough of their tokens to tell strings from the rest.
import { sharedSteps, type LineFinder } from './document.ts';
import { plainSpaces, type SourceText } from './source-text.ts';

const STRING = String.raw`"[^"\\]*(?:\\[^][^"\\]*)*"?|'[^'\\]*(?:\\[^][^'\\]*)*'?`;
const COMMENT = String.raw`\/\/[^\n]*|\/\*[^]*?(?:\*\/|$)`;
const TOKEN = new RegExp(String.raw`${STRING}|${COMMENT}|[{}[\],:]|[^\s{}[\],:"'/]+`, 'g');
const ODD_SPACE = new RegExp(String.raw`${STRING}|${COMMENT}|[\u00a0\u202f]`, 'g');

/** The text with plain spaces for the no-break spaces between its tokens. */
export const spacedPlainly = (text: string): string =>
  text.replace(ODD_SPACE, (token) => (token.length === 1 ? plainSpaces(token) : token));

const unquoted = (token: string) =>
  /^["']/.test(token) ? token.slice(1, -1).replace(/\\(.)/g, '$1') : token;

/** Calls `visit` where each member of an object or list starts, in a text that is known to parse. */
function visitMembers(text: string, visit: (path: (string | number)[], offset: number) => void) {
  const path: (string | number)[] = [];
  let startsMember = false;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    if (token.startsWith('/')) continue;
    if (token === '}' || token === ']') path.pop();
    else if (startsMember) {
      const last = path.pop();
      path.push(typeof last === 'number' ? last + 1 : unquoted(token));
      visit(path, index);
    }
    if (token === '{' || token === '[') path.push(token === '[' ? -1 : '');
    startsMember = token === '{' || token === '[' || token === ',';
  }
}

export function jsonLineFinder(source: SourceText): LineFinder {
  return (wanted) => {
    let nearest = { steps: 0, offset: 0 };
    visitMembers(source.text, (path, offset) => {
      const steps = path.length;
      if (steps < nearest.steps || steps > wanted.length) return;
      if (sharedSteps(path, wanted) === steps) nearest = { steps, offset };
    });
    return nearest.steps > 0 ? source.lineAt(nearest.offset) : undefined;
  };
}
