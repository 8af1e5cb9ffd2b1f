// How one verb of `printf` writes one value.
import { joinBounded } from '../limits.ts';
import { encode } from '../text.ts';
import { formatFloat } from './floats.ts';
import { print, printWith } from './print.ts';
import { hex, quote } from './quoting.ts';
import { sortedEntries, Struct, typeName, unwrap, type Value } from './value.ts';

export interface Verb {
  readonly letter: string;
  readonly flags: string;
  readonly width: number;
  readonly precision: number | undefined;
}

const BASES = new Map<string, readonly [base: number, prefix: string]>([
  ['v', [10, '']],
  ['d', [10, '']],
  ['b', [2, '0b']],
  ['o', [8, '0']],
  ['O', [8, '0o']],
  ['x', [16, '0x']],
  ['X', [16, '0x']],
]);

/** Zeros go between `sign` and `text`. */
function pad({ flags, width }: Verb, text: string, sign = '', zeros = flags.includes('0')): string {
  const missing = width > 0 ? Math.max(width - Array.from(sign + text).length, 0) : 0;
  if (flags.includes('-')) return sign + text + ' '.repeat(missing);
  return zeros ? sign + '0'.repeat(missing) + text : ' '.repeat(missing) + sign + text;
}

function signOf({ flags, letter }: Verb, isNegative: boolean): string {
  if (isNegative) return '-';
  if (flags.includes('+') && letter !== 'v') return '+';
  return flags.includes(' ') ? ' ' : '';
}

const cased = ({ letter }: Verb, text: string) =>
  'XEG'.includes(letter) ? text.toUpperCase() : text;

function integerText(verb: Verb, value: bigint): string | undefined {
  const { letter, flags, precision } = verb;
  const character =
    value >= 0 && value <= 0x10ffff ? String.fromCodePoint(Number(value)) : '\ufffd';
  if (letter === 'c') return pad(verb, character);
  if (letter === 'q') return pad(verb, quote(character, "'", flags.includes('+')));
  if (letter === 'U') {
    const shown = flags.includes('#') ? ` '${character}'` : '';
    return pad(verb, `U+${hex(Number(value), 4).toUpperCase()}${shown}`);
  }
  const [base, prefix = ''] = BASES.get(letter) ?? [];
  if (!base) return undefined;
  const sign = signOf(verb, value < 0);
  const fills = flags.includes('0') && !flags.includes('-');
  const least = precision ?? (fills ? verb.width - sign.length : 0);
  const size = precision === 0 && value === 0n ? '' : (value < 0 ? -value : value).toString(base);
  const start = flags.includes('#') || letter === 'O' ? prefix : '';
  return pad(verb, cased(verb, start + size.padStart(least, '0')), sign, false);
}

function floatText(verb: Verb, value: number): string | undefined {
  const style = verb.letter === 'v' ? 'g' : verb.letter.toLowerCase();
  if (style !== 'e' && style !== 'f' && style !== 'g') return undefined;
  const text = formatFloat(value, style, verb.precision ?? (style === 'g' ? undefined : 6));
  if (!Number.isFinite(value)) return pad(verb, text, '', false);
  return pad(verb, cased(verb, text.replace(/^-/, '')), signOf(verb, text.startsWith('-')));
}

function stringText(verb: Verb, value: string): string | undefined {
  const { letter, flags, precision } = verb;
  const isAlternate = flags.includes('#');
  if (letter === 'x' || letter === 'X') {
    const prefix = isAlternate ? '0x' : '';
    const pairs = Array.from(encode(value).subarray(0, precision), (byte) => hex(byte, 2));
    return pad(verb, cased(verb, prefix + pairs.join(flags.includes(' ') ? ` ${prefix}` : '')));
  }
  const text = precision === undefined ? value : Array.from(value).slice(0, precision).join('');
  if (letter === 's' || letter === 'v') return pad(verb, text);
  if (letter !== 'q') return undefined;
  const isRaw = isAlternate && !/[`\x00-\x08\x0a-\x1f\x7f]/.test(text);
  return pad(verb, isRaw ? `\`${text}\`` : quote(text, '"', flags.includes('+')));
}

function scalarText(verb: Verb, value: Value): string | undefined {
  if (value instanceof Struct) {
    const underlying = unwrap(value);
    const asText = stringText(verb, print(value));
    return asText ?? (underlying === value ? undefined : scalarText(verb, underlying));
  }
  if (typeof value === 'string') return stringText(verb, value);
  if (typeof value === 'bigint') return integerText(verb, value);
  if (typeof value === 'number') return floatText(verb, value);
  const fits = verb.letter === 'v' || (verb.letter === 't' && value !== null);
  return fits ? pad(verb, print(value)) : undefined;
}

/** A value as Go source, for `%#v`. */
function source(value: Value): string {
  if (typeof value === 'string') return quote(value);
  const inner = (each: Value) => (each === null ? 'interface {}(nil)' : source(each));
  if (Array.isArray(value)) return `${typeName(value)}{${joinBounded(value, ', ', inner)}}`;
  if (!(value instanceof Map)) return print(value);
  const entry = ([key, each]: [string, Value]) => `${quote(key)}:${inner(each)}`;
  return `${typeName(value)}{${joinBounded(sortedEntries(value), ', ', entry)}}`;
}

/** How Go shows a value that does not fit its place in a format. */
export const misfit = (value: Value): string =>
  value === null ? '<nil>' : `${typeName(value)}=${print(value)}`;

export function applyVerb(verb: Verb, value: Value): string {
  if (verb.letter === 'T') return pad(verb, typeName(value));
  if (verb.letter === 'v' && verb.flags.includes('#')) return pad(verb, source(value));
  return printWith(value, (each) => {
    if (each === null && value !== null) return '<nil>';
    return scalarText(verb, each) ?? `%!${verb.letter}(${misfit(each)})`;
  });
}
