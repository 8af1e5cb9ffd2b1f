import type { SourcePosition } from 'tsddy/sdk';
import { refuse, type Directive } from './directive.ts';

export const MOST_DEPTH = 64;

const ESCAPES: Readonly<Record<string, string>> = { t: '\t', r: '\r', n: '\n' };

/** Any other backslash stays, which is why patterns need no double ones. */
const unescape = (text: string) =>
  text.replace(/\\(["'\\trn])/g, (_, letter: string) => ESCAPES[letter] ?? letter);

function endOfWord(text: string, start: number): number {
  for (let at = start; at < text.length; at++) {
    const letter = text.charAt(at);
    if (letter === '\\' || text.startsWith('${', at)) at++;
    else if (/[\s;{]/.test(letter)) return at;
  }
  return text.length;
}

function closingQuote(text: string, start: number): number | undefined {
  for (let at = start + 1; at < text.length; at++) {
    if (text[at] === '\\') at++;
    else if (text[at] === text[start]) return at;
  }
  return undefined;
}

type Token = { readonly word?: string; readonly mark?: string; readonly source: SourcePosition };

function* tokens(written: string, file: string, importedFrom?: SourcePosition): Generator<Token> {
  const lines = written.split(/\r\n?|\n/);
  const text = lines.join('\n');
  for (let at = 0, line = 1; at < text.length;) {
    const letter = text.charAt(at);
    const source = { file, line, text: lines[line - 1], ...(importedFrom && { importedFrom }) };
    let end = at + 1;
    if (letter === '#') end = text.includes('\n', at) ? text.indexOf('\n', at) : text.length;
    else if (';{}'.includes(letter)) yield { mark: letter, source };
    else if ('“”„‘’'.includes(letter)) {
      throw refuse({ source }, `${letter} is a curly quote`, `use " or '`);
    } else if (letter === '"' || letter === "'") {
      const closing = closingQuote(text, at);
      if (closing === undefined) throw refuse({ source }, 'this quote is never closed');
      end = closing + 1;
      if (/[^\s;{)]/.test(text.charAt(end))) {
        throw refuse({ source }, `unexpected "${text.charAt(end)}" after a closing quote`);
      }
      yield { word: unescape(text.slice(at + 1, closing)), source };
    } else if (/\S/.test(letter)) {
      end = endOfWord(text, at);
      yield { word: unescape(text.slice(at, end)), source };
    }
    for (; at < end; at++) if (text[at] === '\n') line++;
  }
}

/** The directives of one file. Its `include` lines are left as they are. */
export function parse(text: string, file: string, importedFrom?: SourcePosition): Directive[] {
  const top: Directive[] = [];
  const open: (Directive & { block: Directive[] })[] = [];
  let pending: (Directive & { args: string[] }) | undefined;
  const unended = (directive: Directive) => refuse(directive, `"${directive.name}" lacks its ";"`);
  for (const token of tokens(text, file, importedFrom)) {
    const { word, mark, source } = token;
    if (word !== undefined) {
      if (pending) pending.args.push(word);
      else pending = { name: word, args: [], source };
    } else if (mark === '}') {
      if (pending) throw unended(pending);
      if (!open.pop()) throw refuse(token, 'this "}" closes no block');
    } else {
      if (!pending) throw refuse(token, `unexpected "${mark}"`);
      const opened = mark === '{' ? { ...pending, block: [] } : undefined;
      (open.at(-1)?.block ?? top).push(opened ?? pending);
      if (opened && open.push(opened) > MOST_DEPTH) throw refuse(token, 'blocks nest too deeply');
      pending = undefined;
    }
  }
  if (pending) throw unended(pending);
  const unclosed = open.at(-1);
  if (unclosed) throw refuse(unclosed, `the block of "${unclosed.name}" is never closed`);
  return top;
}
