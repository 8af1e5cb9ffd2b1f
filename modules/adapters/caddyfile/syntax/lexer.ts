import type { CaddyfileToken } from '../../../../sdk/index.ts';

/** A word, a comment, the end of a line, or a line break that does not end the line. */
export interface Lexeme extends CaddyfileToken {
  readonly kind: 'word' | 'comment' | 'newline' | 'continuation';
  readonly start: number;
  readonly end: number;
  /** Where it starts, counted from 0. */
  readonly line: number;
  /** Why it cannot be read. The lexer goes on, so that any text can be formatted. */
  readonly fault?: Fault;
}

interface Fault {
  readonly message: string;
  readonly hint?: string;
  /** How many lines below the start of the word the mistake is. */
  readonly offset?: number;
}

interface Word extends CaddyfileToken {
  readonly end: number;
  readonly fault?: Fault;
}

const BLANKS = /[^\S\n]*/y;
const UNQUOTED = /\S+/y;
const CURLY: Fault = {
  message: 'curly quotes (“ ” or ‘ ’) are used as quotes',
  hint: 'write straight ones (") instead',
};

function endOf(pattern: RegExp, text: string, start: number): number {
  pattern.lastIndex = start;
  return pattern.test(text) ? pattern.lastIndex : start;
}

function lineEnd(text: string, start: number): number {
  const end = text.indexOf('\n', start);
  return end < 0 ? text.length : end;
}

/** Whether an odd number of backslashes stands right before `end`. */
export function isEscaped(text: string, end: number): boolean {
  let start = end;
  while (text[start - 1] === '\\') start--;
  return (end - start) % 2 === 1;
}

function readQuoted(text: string, start: number, quote: '"' | '`'): Word {
  let close = text.indexOf(quote, start + 1);
  while (close >= 0 && quote === '"' && isEscaped(text, close)) {
    close = text.indexOf(quote, close + 1);
  }
  const end = close < 0 ? text.length : close + 1;
  const inside = text.slice(start + 1, close < 0 ? end : close);
  // A quote that was closed with a curly one runs on to where the next quoted word begins.
  const ranOn = close < 0 || /\S/.test(text[end] ?? '');
  let fault: Fault | undefined;
  if (ranOn && /[\u201c\u201d]/.test(inside)) fault = CURLY;
  else if (close < 0) fault = { message: `the quote ${quote} is never closed` };
  return { text: quote === '"' ? inside.replaceAll('\\"', '"') : inside, quote, end, fault };
}

const withPlainSpaces = (text: string) => text.replace(/[^\S\t]/g, ' ');

/** Takes the indentation of the closing marker off each line. */
function dedent(lines: string[], padding: string): Pick<Word, 'text' | 'fault'> {
  const plain = withPlainSpaces(padding);
  const texts = plain === padding ? lines : lines.map((l) => l.replace(/^\s+/, withPlainSpaces));
  const isIndented = (line: string) => withPlainSpaces(line.slice(0, plain.length)) === plain;
  const wrong = texts.findIndex((line) => !isIndented(line) && line.trim() !== '');
  const text = texts.map((line) => (isIndented(line) ? line.slice(plain.length) : '')).join('\n');
  if (wrong < 0) return { text };
  const message = 'this line of the heredoc does not begin with the indentation of its end marker';
  return { text, fault: { message, hint: 'tabs and spaces must match', offset: wrong + 1 } };
}

function readHeredoc(text: string, marker: string, markerEnd: number): Word {
  if (!/^[\w-]+$/.test(marker)) {
    const message = `"<<${marker}" does not begin a heredoc`;
    const hint = 'write << and a marker of letters, digits, - and _, such as <<END';
    return { text: '', quote: '<<', end: markerEnd, fault: { message, hint } };
  }
  const lines: string[] = [];
  for (
    let start = lineEnd(text, markerEnd) + 1;
    start < text.length;
    start = lineEnd(text, start) + 1
  ) {
    const first = endOf(BLANKS, text, start);
    const end = endOf(UNQUOTED, text, first);
    if (text.slice(first, end) === marker) {
      return { ...dedent(lines, text.slice(start, first)), quote: '<<', end };
    }
    lines.push(text.slice(start, lineEnd(text, start)));
  }
  const fault = { message: `the heredoc never ends`, hint: `end it with a line "${marker}"` };
  return { text: '', quote: '<<', end: text.length, fault };
}

/** Whether a backslash at `at` carries the line on: nothing but a comment follows it. */
function continues(text: string, at: number): boolean {
  if (text[at] !== '\\' || !isEscaped(text, at + 1)) return false;
  const next = endOf(BLANKS, text, at + 1);
  return next === text.length || text[next] === '\n' || (text[next] === '#' && next > at + 1);
}

function readWord(text: string, start: number): Word {
  const first = text[start];
  if (first === '"' || first === '`') return readQuoted(text, start, first);
  if (text.startsWith('\\""', start)) {
    // Caddy takes a backslash before the opening quote to escape the character after that.
    const rest = readQuoted(text, start + 2, '"');
    return { ...rest, text: `"${rest.text}` };
  }
  let end = endOf(UNQUOTED, text, start);
  if (continues(text, end - 1)) end--;
  const word = text.slice(start, end);
  const endsLine = (text[endOf(BLANKS, text, end)] ?? '\n') === '\n';
  if (endsLine && word.startsWith('<<')) return readHeredoc(text, word.slice(2), end);
  const plain = word.includes('\\<') ? word.replace(/\\(<)|(\\.)/g, '$1$2') : word;
  return {
    text: plain,
    quote: '',
    end,
    fault: /^[\u201c-\u201e\u2018]/.test(word) ? CURLY : undefined,
  };
}

function countLines(text: string, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; at++) if (text[at] === '\n') count++;
  return count;
}

/** Splits any text, whose lines end in LF, into lexemes. */
export function* lex(text: string): Generator<Lexeme> {
  let line = 0;
  let joined = false;
  for (let start = endOf(BLANKS, text, 0); start < text.length;) {
    let end = start + 1;
    if (text[start] === '\n') {
      const kind = joined ? 'continuation' : 'newline';
      yield { kind, text: '', quote: '', start, end, line: line++ };
      joined = false;
    } else if (text[start] === '#' || continues(text, start)) {
      // The backslash of a continuation means as little to the config as a comment does.
      end = lineEnd(text, start);
      const comment = text.slice(start, end).trimEnd();
      joined = comment.startsWith('\\') || isEscaped(comment, comment.length);
      yield { kind: 'comment', text: comment, quote: '', start, end, line };
    } else {
      const word = readWord(text, start);
      end = word.end;
      yield {
        kind: 'word',
        text: word.text,
        quote: word.quote,
        start,
        end,
        line,
        fault: word.fault,
      };
      if (word.quote !== '') line += countLines(text, start, end);
    }
    start = endOf(BLANKS, text, end);
  }
}

/** Whether a token is this very word, written without quotes. */
export const isBare = (token: CaddyfileToken | undefined, text: string): boolean =>
  token?.text === text && token.quote === '';
