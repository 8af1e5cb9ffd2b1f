// Go's string literals, both ways.
import { bytesFromText, textFromBytes } from '../../../../../sdk/index.ts';

const LETTERS = 'abfnrtv';
const CONTROLS = '\x07\b\f\n\r\t\v';
const UNPRINTABLE = /["'\\]|[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/gu;
const NOT_ASCII = /["'\\]|[^ -~]/gu;
const ESCAPE = /\\(?:x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[0-3][0-7]{2}|.?)/gs;

export const hex = (code: number, width: number): string => code.toString(16).padStart(width, '0');

export function quote(text: string, mark = '"', asciiOnly = false): string {
  const escaped = text.replace(asciiOnly ? NOT_ASCII : UNPRINTABLE, (character) => {
    if (character === mark || character === '\\') return `\\${character}`;
    if (character === '"' || character === "'") return character;
    if (CONTROLS.includes(character)) return `\\${LETTERS[CONTROLS.indexOf(character)]}`;
    const code = character.codePointAt(0) ?? 0;
    if (code < 0x80 || (code >= 0xdc80 && code <= 0xdcff)) return `\\x${hex(code & 0xff, 2)}`;
    return code > 0xffff ? `\\U${hex(code, 8)}` : `\\u${hex(code, 4)}`;
  });
  return mark + escaped + mark;
}

/** The text that a literal in double quotes, single quotes or backticks stands for. */
export function unquote(literal: string): string {
  const mark = literal.charAt(0);
  const inner = literal.slice(1, -1);
  if (mark === '`') return inner.replaceAll('\r', '');
  const bytes = bytesFromText(inner).replace(ESCAPE, (escape) => {
    const kind = escape.charAt(1);
    if (escape.length > 2) {
      const code = /\d/.test(kind) ? parseInt(escape.slice(1), 8) : parseInt(escape.slice(2), 16);
      const character = String.fromCodePoint(code);
      return /u/i.test(kind) ? bytesFromText(character) : character;
    }
    if (kind === mark || kind === '\\') return kind;
    if (kind && LETTERS.includes(kind)) return CONTROLS.charAt(LETTERS.indexOf(kind));
    throw new Error(`unknown escape ${escape} in ${literal}`);
  });
  return textFromBytes(bytes);
}
