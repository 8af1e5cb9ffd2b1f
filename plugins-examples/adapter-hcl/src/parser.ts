// The structure and the literals of HCL's native syntax. Nothing is evaluated.
import { ConfigError, type SourcePosition } from 'tsddy/sdk';

/** A value, the line where it is written, and those of its members. */
export interface Located {
  readonly value: unknown;
  readonly line: number;
  readonly members?: ReadonlyMap<string, Located>;
}

/** An attribute or a block. `a "b" { … }` is the block `a`, `isOuter`, around the block `b`. */
export type Item = { readonly name: string; readonly line: number } & (
  | { readonly attribute: Located; readonly body?: undefined }
  | { readonly body: readonly Item[]; readonly isOuter: boolean }
);

const DEEPEST = 256;
const LONGEST_SHOWN = 200;

const BLANKS = /[ \t\u00a0\u202f]+|(?:#|\/\/)[^\n]*|\/\*[^]*?\*\//y;
const NAME = /[\p{ID_Start}_][\p{ID_Continue}-]*/uy;
const NUMBER = /(?:-[ \t]*)?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y;
const HEREDOC = /<<-?[\p{ID_Start}_][\p{ID_Continue}-]*\n/uy;
/** `${…}` or `%{…}`, inside which a quote does not end the string. */
const SEQUENCE = /[$%]\{(?:[^}"\n]|"(?:[^"\\\n]|\\.)*")*\}/y;
const ESCAPE = /\\(?:[nrt"\\]|u[\da-fA-F]{4}|U00(?:0[\da-fA-F]|10)[\da-fA-F]{4})/y;
const ESCAPED: Readonly<Record<string, string>> = {
  n: '\n',
  r: '\r',
  t: '\t',
  '"': '"',
  '\\': '\\',
};
const KEYWORDS = new Map([
  ['true', true],
  ['false', false],
  ['null', null],
]);
const NOT_EVALUATED =
  'variables, functions and operators are not evaluated; write the value itself';

export function objectOf(members: ReadonlyMap<string, Located>, line: number): Located {
  const entries = members.entries().map(([name, { value }]) => [name, value]);
  return { value: Object.fromEntries(entries), line, members };
}

export function listOf(items: readonly Located[], line: number): Located {
  const members = new Map(items.map((item, index) => [String(index), item]));
  return { value: items.map(({ value }) => value), line, members };
}

export class Parser {
  readonly warnings: { message: string; source: SourcePosition }[] = [];
  readonly #text: string;
  readonly #lines: readonly string[];
  readonly #file: string;
  #offset = 0;
  #line = 1;

  constructor(text: string, file: string) {
    this.#text = text.replace(/^\ufeff/, '').replace(/\r\n?/g, '\n');
    this.#lines = this.#text.split('\n');
    this.#file = file;
  }

  position(line: number): SourcePosition {
    const text = this.#lines[line - 1] ?? '';
    return {
      file: this.#file,
      line,
      text: text.trim() && text.length <= LONGEST_SHOWN ? text : undefined,
    };
  }

  error(message: string, line = this.#line, hint?: string): ConfigError {
    return new ConfigError(message, { source: this.position(line), hint });
  }

  parse(): Item[] {
    const items = this.#body(0);
    if (this.#peek()) throw this.#unexpected('a name');
    return items;
  }

  #peek(): string | undefined {
    return this.#text[this.#offset];
  }

  #take(wanted: RegExp | string): string | undefined {
    let found: string | undefined;
    if (typeof wanted === 'string')
      found = this.#text.startsWith(wanted, this.#offset) ? wanted : undefined;
    else found = Object.assign(wanted, { lastIndex: this.#offset }).exec(this.#text)?.[0];
    this.#offset += found?.length ?? 0;
    if (found?.includes('\n')) this.#line += found.split('\n').length - 1;
    return found;
  }

  #skipBlanks(): void {
    while (this.#take(BLANKS));
    if (this.#take('/*')) throw this.error('not valid HCL: this comment has no */');
  }

  #skipLines(): void {
    do this.#skipBlanks();
    while (this.#take('\n'));
  }

  #unexpected(wanted: string, hint?: string): ConfigError {
    const [next] = this.#text.slice(this.#offset, this.#offset + 2);
    const found =
      next === undefined
        ? 'the end of the file'
        : next === '\n'
          ? 'the end of the line'
          : JSON.stringify(next);
    if (/['\u2018-\u201e]/.test(next ?? '')) hint = 'text goes in straight double quotes';
    return this.error(`not valid HCL: expected ${wanted}, and found ${found}`, this.#line, hint);
  }

  #afterValue(wanted: string): ConfigError {
    return this.#unexpected(
      wanted,
      /[-+*/%?<>=!&|.[]/.test(this.#peek() ?? '') ? NOT_EVALUATED : undefined,
    );
  }

  /** Skips to the next member, and says whether there is one before `end`. */
  #hasMore(end: string, opened: number): boolean {
    this.#skipLines();
    if (!this.#peek()) throw this.error(`not valid HCL: what opens here has no ${end}`, opened);
    return !this.#take(end);
  }

  #checkDepth(depth: number): void {
    if (depth > DEEPEST)
      throw this.error(`the config is nested deeper than the limit of ${DEEPEST} levels`);
  }

  #body(depth: number): Item[] {
    const items = [];
    for (this.#skipLines(); this.#peek() && this.#peek() !== '}'; this.#skipLines()) {
      const name = this.#take(NAME);
      if (!name) throw this.#unexpected('a name');
      this.#skipBlanks();
      const line = this.#line;
      items.push(
        this.#take('=')
          ? { name, line, attribute: this.#value(depth + 1) }
          : this.#block(name, depth + 1),
      );
      this.#skipBlanks();
      if (!/[\n}]/.test(this.#peek() ?? '\n')) throw this.#afterValue('the end of the line');
    }
    return items;
  }

  #block(name: string, depth: number): Item {
    this.#checkDepth(depth);
    this.#skipBlanks();
    const line = this.#line;
    const label = this.#take(NAME) ?? this.#quoted();
    if (label !== undefined)
      return { name, line, body: [this.#block(label, depth + 1)], isOuter: true };
    if (!this.#take('{')) throw this.#unexpected('= or {');
    const body = this.#body(depth);
    this.#hasMore('}', line);
    return { name, line, body, isOuter: false };
  }

  #value(depth: number): Located {
    this.#checkDepth(depth);
    this.#skipBlanks();
    const line = this.#line;
    if (this.#take('{')) return this.#object(depth, line);
    if (this.#take('[')) return this.#tuple(depth, line);
    if (!this.#take('(')) return { value: this.#literal(), line };
    this.#skipLines();
    const inner = this.#value(depth + 1);
    if (this.#hasMore(')', line)) throw this.#afterValue(')');
    return inner;
  }

  #literal(): unknown {
    const text = this.#quoted() ?? this.#heredoc();
    if (text !== undefined) return text;
    const digits = this.#take(NUMBER)?.replace(/\s/g, '');
    if (digits && !Number.isFinite(Number(digits)))
      throw this.error(`${digits} is not a number that JSON can hold`);
    if (digits) return Number(digits);
    const word = this.#take(NAME);
    if (!word) throw this.#unexpected('a value');
    if (KEYWORDS.has(word)) return KEYWORDS.get(word);
    throw this.error(
      `${word} is not a value`,
      this.#line,
      `text goes in quotes, and ${NOT_EVALUATED}`,
    );
  }

  #tuple(depth: number, line: number): Located {
    const items = [];
    while (this.#hasMore(']', line)) {
      items.push(this.#value(depth + 1));
      if (!this.#hasMore(']', line)) break;
      if (!this.#take(',')) throw this.#afterValue(', or ]');
    }
    return listOf(items, line);
  }

  #object(depth: number, opened: number): Located {
    const members = new Map<string, Located>();
    while (this.#hasMore('}', opened)) {
      const line = this.#line;
      const name = this.#take(NAME) ?? this.#quoted() ?? this.#take(NUMBER);
      if (name === undefined) throw this.#unexpected('a name');
      this.#skipBlanks();
      if (!this.#take(/[=:]/y)) {
        const hints = new Map([
          ['{', 'a block cannot stand inside a value'],
          ['.', 'put the name in quotes'],
        ]);
        throw this.#unexpected('=', name === 'for' ? NOT_EVALUATED : hints.get(this.#peek() ?? ''));
      }
      const earlier = members.get(name);
      if (earlier) this.#warn(`${name} replaces the one on line ${earlier.line}`, line);
      members.set(name, this.#value(depth + 1));
      this.#skipBlanks();
      if (!this.#take(/[,\n]/y) && (this.#peek() ?? '}') !== '}') throw this.#afterValue(', or }');
    }
    return objectOf(members, opened);
  }

  #warn(message: string, line: number): void {
    this.warnings.push({ message, source: this.position(line) });
  }

  #warnOfTemplate(start: string, line: number): void {
    this.#warn(
      `${start}…} is not evaluated, and stays as it is; write ${start[0]}${start} to say so`,
      line,
    );
  }

  #quoted(): string | undefined {
    if (!this.#take('"')) return undefined;
    let text = '';
    while (!this.#take('"')) text += this.#take(/[^"\\$%\n]+/y) ?? this.#special();
    return text;
  }

  #special(): string {
    const doubled = this.#take(/\$\$\{|%%\{/y);
    if (doubled) return doubled.slice(1);
    const sequence = this.#take(SEQUENCE);
    if (sequence) this.#warnOfTemplate(sequence.slice(0, 2), this.#line);
    const escape = sequence ? undefined : this.#take(ESCAPE)?.slice(1);
    if (escape)
      return ESCAPED[escape] ?? String.fromCodePoint(Number.parseInt(escape.slice(1), 16));
    const plain = sequence ?? this.#take(/[$%](?!\{)/y);
    if (plain) return plain;
    if (this.#peek() === '\\')
      throw this.error('not valid HCL: unknown escape', this.#line, 'write \\\\ for a backslash');
    throw this.error(
      `not valid HCL: this text has no closing ${/[$%]/.test(this.#peek() ?? '') ? '}' : 'quote'}`,
    );
  }

  #heredoc(): string | undefined {
    const opened = this.#line;
    const opening = this.#take(HEREDOC);
    if (!opening) return undefined;
    const marker = opening.replace(/^<<-?|\n/g, '');
    const lines: string[] = [];
    for (let line; (line = this.#take(/[^\n]*/y) ?? '').trim() !== marker; lines.push(line)) {
      if (!this.#take('\n'))
        throw this.error(`not valid HCL: this text has no closing ${marker}`, opened);
    }
    const margins = lines.filter((line) => line.trim()).map((line) => line.search(/\S/));
    const margin = opening.startsWith('<<-')
      ? margins.reduce((a, b) => Math.min(a, b), Infinity)
      : 0;
    const unescaped = lines.map((line, index) =>
      line.slice(line.trim() ? margin : 0).replace(/\$\$\{|%%\{|[$%]\{/g, (start) => {
        if (start.length === 2) this.#warnOfTemplate(start, opened + 1 + index);
        return start.slice(-2);
      }),
    );
    return unescaped.map((line) => `${line}\n`).join('');
  }
}
