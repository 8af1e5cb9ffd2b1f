import { ConfigError, type SourcePosition } from '../../sdk/index.ts';

const LONGEST_SHOWN = 200;

/** The text of a config as parsers should see it, and the way back to its lines. */
export class SourceText {
  /** With plain line feeds, and plain spaces in the indentation. */
  readonly text: string;
  readonly #file: string;
  #lines?: string[];

  constructor(written: string, file: string) {
    this.#file = file;
    this.text = written
      .replace(/^\ufeff/, '')
      .replace(/\r\n?/g, '\n')
      .replace(/(?<=^|\n)[ \t]*[\u00a0\u202f][ \t\u00a0\u202f]*/g, plainSpaces);
  }

  lineAt(offset: number): number {
    return this.text.slice(0, offset).split('\n').length;
  }

  position(line: number): SourcePosition {
    const text = (this.#lines ??= this.text.split('\n'))[line - 1];
    const isReadable = text?.trim() && text.length <= LONGEST_SHOWN;
    return { file: this.#file, line, text: isReadable ? text : undefined };
  }

  error(message: string, line: number, hint?: string): ConfigError {
    return new ConfigError(message, { source: this.position(line), hint });
  }

  /** Like `error`, with a hint if the line has characters that only look like the right ones. */
  syntaxError(message: string, line: number, hint?: string): ConfigError {
    const error = this.error(message, line, hint);
    const text = this.#lines?.[line - 1] ?? '';
    if (/[\u00a0\u202f]/.test(text)) error.hint = 'this line has a no-break space; use a plain one';
    if (/[\u2018-\u201e]/.test(text)) error.hint = 'this line has curly quotes; use straight ones';
    return error;
  }
}

export const plainSpaces = (text: string): string => text.replace(/[\u00a0\u202f]/g, ' ');
