import { ConfigError, type SourcePosition } from '../../sdk/index.ts';

const LONGEST_SHOWN = 200;

/** The text of a config as parsers should see it, and the way back to its lines. */
export class SourceText {
  /** With plain line feeds, and plain spaces in the indentation. */
  readonly text: string;
  readonly #file: string;
  #lineStarts?: number[];

  constructor(written: string, file: string) {
    this.#file = file;
    this.text = written
      .replace(/^\ufeff/, '')
      .replace(/\r\n?/g, '\n')
      .replace(/(?<=^|\n)[ \t]*[\u00a0\u202f][ \t\u00a0\u202f]*/g, plainSpaces);
  }

  lineAt(offset: number): number {
    const starts = this.#starts();
    let line = 0;
    for (let high = starts.length; line < high;) {
      const middle = (line + high) >>> 1;
      if ((starts[middle] ?? 0) <= offset) line = middle + 1;
      else high = middle;
    }
    return line;
  }

  position(line: number): SourcePosition {
    const text = this.#line(line);
    const isReadable = text.trim() && text.length <= LONGEST_SHOWN;
    return { file: this.#file, line, text: isReadable ? text : undefined };
  }

  error(message: string, line: number, hint?: string): ConfigError {
    return new ConfigError(message, { source: this.position(line), hint });
  }

  /** Like `error`, with a hint if the line has characters that only look like the right ones. */
  syntaxError(message: string, line: number, hint?: string): ConfigError {
    const error = this.error(message, line, hint);
    const text = this.#line(line);
    if (/[\u00a0\u202f]/.test(text)) error.hint = 'this line has a no-break space; use a plain one';
    if (/[\u2018-\u201e]/.test(text)) error.hint = 'this line has curly quotes; use straight ones';
    if (text.startsWith('```')) error.hint = "remove Markdown's ``` lines";
    return error;
  }

  #starts(): number[] {
    return (this.#lineStarts ??= [0, ...this.text.matchAll(/\n/g).map(({ index }) => index + 1)]);
  }

  #line(line: number): string {
    const [start = Infinity, next = Infinity] = this.#starts().slice(line - 1, line + 1);
    return this.text.slice(start, next - 1);
  }
}

export const plainSpaces = (text: string): string => text.replace(/[\u00a0\u202f]/g, ' ');
