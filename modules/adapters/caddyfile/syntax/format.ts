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
  /** Whether the latest comment carries its line on. */
  #isContinued = false;

  word(text: string): void {
    if (this.#last === '}' && this.#breaks === 0) this.#breaks = this.#depth === 0 ? 2 : 1;
    this.#write(text);
    if (!this.#inStatement) this.#name = text;
    [this.#last, this.#lastWord, this.#inStatement] = ['word', text, true];
  }

  comment(text: string): void {
    const followsBrace = this.#last === '}' && this.#breaks === 0;
    if (followsBrace && this.#depth === 0) this.#breaks = 2;
    this.#write(text, followsBrace ? this.#indentation() : ' ');
    [this.#last, this.#isContinued] = [
      'comment',
      isEscaped(text.trimEnd(), text.trimEnd().length) || text.startsWith('\\'),
    ];
  }

  lineBreak(endsStatement: boolean): void {
    this.#breaks++;
    if (endsStatement) this.#inStatement = false;
  }

  /** `touches` is whether it was written right after a word. */
  open(touches: boolean): void {
    if (this.#depth === 0 && (this.#breaks > 0 || touches))
      this.#breaks = this.#breaksBeforeTopBlock();
    if (this.#breaks === 2) this.#inStatement = false;
    this.word('{');
    this.#depth++;
    [this.#last, this.#inStatement] = ['{', false];
  }

  close(): void {
    const stays = this.#last === 'word' && this.#breaks === 0 && cannotEndLine(this.#lastWord);
    this.#breaks = stays ? 0 : 1;
    this.#depth = Math.max(this.#depth - 1, 0);
    this.#inStatement = false;
    this.#write('}');
    this.#last = '}';
  }

  toString(): string {
    const lines = this.#lines.join('\n');
    const text = this.#last === 'comment' ? lines.trimEnd() : lines;
    return text.endsWith('\n') ? text : `${text}\n`;
  }

  /** A brace joins its address. After a variable or an import, it may begin the global options. */
  #breaksBeforeTopBlock(): number {
    if (this.#last === 'comment') return Math.min(this.#breaks, this.#isContinued ? 2 : 1);
    if (this.#lastWord.endsWith('}') || this.#last === '}') return 2;
    return Number(this.#name === 'import' && this.#breaks > 0);
  }

  #indentation(): string {
    return '\t'.repeat(Math.min(this.#depth, LIMITS.nesting));
  }

  #write(text: string, gap = ' '): void {
    const breaks = this.#last === '{' || this.#last === 'nothing' ? 1 : this.#breaks;
    this.#breaks = 0;
    if (breaks === 0) {
      this.#lines[this.#lines.length - 1] += gap + text;
      return;
    }
    const blanks = Math.min(breaks - 1, this.#last === 'comment' ? 2 : 1);
    for (let count = 0; count < blanks; count++) this.#lines.push('');
    this.#lines.push((this.#inStatement ? ' ' : this.#indentation()) + text);
  }
}

const openBlocks = (lexemes: readonly Lexeme[]) =>
  lexemes.reduce((sum, each) => sum + Number(isBare(each, '{')) - Number(isBare(each, '}')), 0);

/**
 * Where a space would part a brace from the text that it touches, as in `localhost{` and `abort}`.
 * A brace that closes one of its own line is text, as in `{path}` and `{"a": 1}`.
 */
function seamsOf(lexemes: readonly Lexeme[]): number[] {
  const seams: number[] = [];
  let open = 0;
  for (const { kind, quote, text, start, end } of lexemes) {
    if (kind === 'newline' || text === '{' || text === '}') open = 0;
    if (kind !== 'word' || quote !== '' || text.length < 2) continue;
    const stray: number[] = [];
    for (const { 0: brace, index } of text.matchAll(/[{}]/g)) {
      if (brace === '{') open++;
      else if (open > 0) open--;
      else stray.push(index);
    }
    if (/["`<\\#]/.test(text.replace(/^\}+#.*/, '')) || text.length !== end - start) continue;
    const comment = text.indexOf('#');
    const cuts = new Set(
      stray.filter((at) => comment < 0 || at < comment).flatMap((at) => [at, at + 1]),
    );
    if (comment < 0 && /[^{]\{$/.test(text)) {
      cuts.add(text.length - 1);
      open = 0;
    }
    for (const cut of cuts) {
      if (cut > 0 && cut < text.length) seams.push(start + cut);
    }
  }
  return seams;
}

const spaced = (text: string, seams: readonly number[]) =>
  [0, ...seams].map((from, index) => text.slice(from, seams[index])).join(' ');

/** Formats any text as a Caddyfile. Only the space between words, and around braces, changes. */
export function format(written: string): string {
  const lines = linesOf(written);
  let text = lines.join('\n');
  // A variable is kept whole, whatever its default has in it.
  const masked = lines
    .map((line) => replaceVariables(line, ({ length }) => 'x'.repeat(length + 3)))
    .join('\n');
  let lexemes = [...lex(masked)];
  let seams = seamsOf(lexemes);
  const parted = seams.length > 0 ? [...lex(spaced(masked, seams))] : lexemes;
  // Where the braces add up only as they are, those that touch text are meant as text.
  if (seams.length === 0 || (openBlocks(lexemes) === 0 && openBlocks(parted) !== 0)) seams = [];
  else [text, lexemes] = [spaced(text, seams), parted];
  const touching = new Set(seams.map((seam, index) => seam + index + 1));
  const layout = new Layout();
  for (const { kind, start, end } of lexemes) {
    const raw = text.slice(start, end);
    if (kind === 'comment') layout.comment(raw);
    else if (kind !== 'word') layout.lineBreak(kind === 'newline');
    else if (raw === '{') layout.open(touching.has(start));
    else if (raw === '}') layout.close();
    else layout.word(raw);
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
