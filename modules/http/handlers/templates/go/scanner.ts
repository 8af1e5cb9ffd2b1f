import { checkTime } from '../limits.ts';
import { trimSet } from '../text.ts';

/** A mistake at an offset of the source. */
export class SyntaxFault extends Error {
  readonly at: number;

  constructor(message: string, at: number) {
    super(message);
    this.at = at;
  }
}

const KINDS = ['number', 'field', 'variable', 'word', 'string', 'character', 'mark'] as const;

export interface Token {
  readonly kind: (typeof KINDS)[number];
  readonly text: string;
  readonly at: number;
  /** Whether space stands before it: `a .b` has an argument, `a.b` a field. */
  readonly spaced: boolean;
}

/** What stands between two delimiters. */
export interface Action {
  readonly tokens: readonly Token[];
  readonly at: number;
}

const SPACE = ' \t\r\n';
/** One group for each of `KINDS`. */
const TOKEN =
  /([+-]?\.?\d(?:[eEpP][+-]|[\w.])*)|(\.[\p{L}_][\p{L}\p{Nd}_]*)|(\$[\p{L}\p{Nd}_]*)|([\p{L}_][\p{L}\p{Nd}_]*)|("(?:[^"\\\n]|\\.)*"|`[^`]*`)|('(?:[^'\\\n]|\\.)*')|(:=|[=|(),.])/uy;

const isSpace = (character = 'x') => SPACE.includes(character);

/** Where the action ends, if its closing delimiter stands at `at`. */
function closingAt(source: string, at: number, close: string) {
  const trims = isSpace(source[at]) && source.startsWith(`-${close}`, at + 1);
  if (trims) return { end: at + 2 + close.length, trims };
  return source.startsWith(close, at) ? { end: at + close.length, trims } : undefined;
}

function scanComment(source: string, start: number, close: string) {
  const end = source.indexOf('*/', start + 2);
  if (end < 0) throw new SyntaxFault('the comment is not closed', start);
  const closing = closingAt(source, end + 2, close);
  if (!closing) throw new SyntaxFault(`${close} must follow the comment at once`, end);
  return { ...closing, tokens: undefined };
}

function scanAction(source: string, start: number, close: string) {
  const tokens: Token[] = [];
  for (let at = start; at < source.length;) {
    const closing = closingAt(source, at, close);
    if (closing) return { ...closing, tokens };
    if (isSpace(source[at])) {
      at++;
      continue;
    }
    checkTime();
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(source);
    const kind = KINDS.find((_, index) => match?.[index + 1] !== undefined);
    if (!match || !kind) {
      const character = source.charAt(at);
      const isQuote = `"'\``.includes(character);
      throw new SyntaxFault(isQuote ? 'the quote is not closed' : `unexpected "${character}"`, at);
    }
    tokens.push({ kind, text: match[0], at, spaced: isSpace(source[at - 1]) });
    at += match[0].length;
  }
  throw new SyntaxFault(`the action is not closed by ${close}`, start);
}

/** The texts and actions of a template, without comments and the space that is to be trimmed. */
export function* scan(source: string, open: string, close: string): Generator<string | Action> {
  let trimsStart = false;
  for (let from = 0; from < source.length;) {
    checkTime();
    const found = source.indexOf(open, from);
    const at = found < 0 ? source.length : found;
    const inside = at + open.length;
    const trimsEnd = source[inside] === '-' && isSpace(source[inside + 1]);
    let text = source.slice(from, at);
    if (trimsStart) text = trimSet(text, SPACE, 'start');
    if (trimsEnd) text = trimSet(text, SPACE, 'end');
    if (text) yield text;
    if (found < 0) return;
    const start = trimsEnd ? inside + 2 : inside;
    const read = source.startsWith('/*', start) ? scanComment : scanAction;
    const { tokens, end, trims } = read(source, start, close);
    if (tokens) yield { tokens, at };
    trimsStart = trims;
    from = end;
  }
}
