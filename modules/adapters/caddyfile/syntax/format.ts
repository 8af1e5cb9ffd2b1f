import type { SourcePosition } from '../../../../sdk/index.ts';
import { isBare, isEscaped, lex, type Lexeme } from './lexer.ts';
import { LIMITS } from './limits.ts';
import { linesOf, replaceVariables } from './source.ts';

/** At the end of a line, these words would begin a heredoc or a continuation. */
const cannotEndLine = (word: string) => /^<<\S*$/.test(word) || isEscaped(word, word.length);

/** Lays out lexemes, which it is given as they were written. */
class Layout {
  readonly #lines: string[] = [];
  #depth = 0;
  /** What was written last. */
  #last: 'nothing' | 'word' | 'comment' | '{' | '}' = 'nothing';
  #lastWord = '';
  /** The first word of the latest statement. */
  #name = '';
  /** The line breaks since the last lexeme. */
  #breaks = 0;
  #inStatement = false;

  word(text: string, indentation: string): void {
    if (this.#last === '}' && this.#breaks === 0) this.#breaks = this.#depth === 0 ? 2 : 1;
    this.#write(text, indentation);
    if (!this.#inStatement) this.#name = text;
    [this.#last, this.#lastWord, this.#inStatement] = ['word', text, true];
  }

  comment(text: string, indentation: string): void {
    this.#write(text, indentation);
    this.#last = 'comment';
  }

  lineBreak(endsStatement: boolean): void {
    this.#breaks++;
    if (endsStatement) this.#inStatement = false;
  }

  open(): void {
    // After an import, a brace on the next line begins the global options.
    if (this.#last === 'word' && this.#depth === 0 && this.#name !== 'import') this.#breaks = 0;
    this.word('{', '');
    this.#depth++;
    [this.#last, this.#inStatement] = ['{', false];
  }

  close(): void {
    const stays = this.#last === 'word' && this.#breaks === 0 && cannotEndLine(this.#lastWord);
    this.#breaks = stays ? 0 : 1;
    this.#depth = Math.max(this.#depth - 1, 0);
    this.#inStatement = false;
    this.#write('}', '');
    this.#last = '}';
  }

  toString(): string {
    const text = this.#lines.join('\n');
    return text.endsWith('\n') ? text : `${text}\n`;
  }

  #write(text: string, indentation: string): void {
    const breaks = this.#last === '{' || this.#last === 'nothing' ? 1 : this.#breaks;
    this.#breaks = 0;
    if (breaks === 0) {
      this.#lines[this.#lines.length - 1] += ` ${text}`;
      return;
    }
    const blanks = Math.min(breaks - 1, this.#last === 'comment' ? 2 : 1);
    for (let count = 0; count < blanks; count++) this.#lines.push('');
    const tabs = '\t'.repeat(Math.min(this.#depth, LIMITS.nesting) + Number(this.#inStatement));
    // Caddy indents a continued line by one space, and a file that it has formatted stays as it is.
    this.#lines.push((this.#inStatement && indentation === ' ' ? ' ' : tabs) + text);
  }
}

const isGlued = ({ kind, quote, text }: Lexeme) =>
  kind === 'word' && quote === '' && /^[^<{}\\]+\{$/.test(text);

/** Whether words such as `localhost{` must be opening blocks, since the braces add up only so. */
function gluedWordsOpenBlocks(lexemes: readonly Lexeme[]): boolean {
  const opens = lexemes.filter((each) => isBare(each, '{') || isGlued(each));
  return opens.length === lexemes.filter((each) => isBare(each, '}')).length;
}

/** Formats any text as a Caddyfile. Only the space between words changes. */
export function format(written: string): string {
  const lines = linesOf(written);
  const text = lines.join('\n');
  // A variable is kept whole, whatever its default has in it.
  const masked = lines.map((line) =>
    replaceVariables(line, ({ length }) => 'x'.repeat(length + 3)),
  );
  const lexemes = [...lex(masked.join('\n'))];
  const splitsGlued = gluedWordsOpenBlocks(lexemes);
  const layout = new Layout();
  let done = 0;
  for (const lexeme of lexemes) {
    const { kind, start, end } = lexeme;
    const [space, raw] = [text.slice(done, start), text.slice(start, end)];
    done = end;
    if (kind === 'comment') layout.comment(raw.trimEnd(), space);
    else if (kind !== 'word') layout.lineBreak(kind === 'newline');
    else if (raw === '{') layout.open();
    else if (raw === '}') layout.close();
    else if (splitsGlued && isGlued(lexeme)) {
      layout.word(raw.slice(0, -1), space);
      layout.open();
    } else layout.word(raw, space);
  }
  return layout.toString();
}

/** The first line that formatting changes. How lines end, the last one included, does not count. */
export function firstChange(
  text: string,
  formatted: string,
  file: string,
): SourcePosition | undefined {
  const [before, after] = [linesOf(text), linesOf(formatted)];
  if (before.at(-1) !== '' || before.length === 1) before.push('');
  const index = before.findIndex((line, at) => line !== after[at]);
  return index < 0 ? undefined : { file, line: index + 1, text: before[index] };
}
