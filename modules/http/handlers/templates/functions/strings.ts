import { bytesFromText, textFromBytes } from '../../../../../sdk/index.ts';
import { checkSize, MOST_ITEMS } from '../limits.ts';
import { trimSet } from '../text.ts';
import { anything, fixed, integer, ofText, text, variadic } from '../values/callable.ts';
import { print } from '../values/print.ts';
import { quote } from '../values/quoting.ts';
import { compareText, stringList, TypedDict, type Value } from '../values/value.ts';
import type { Functions } from './page.ts';

/** Go counts positions in bytes. */
const byBytes = (value: string, change: (bytes: string) => string) =>
  textFromBytes(change(bytesFromText(value)));

const withAffix = (body: (affix: string, value: string) => Value) => fixed([text, text], body);

const present = (values: Value[]) => values.filter((value) => value !== null).map(print);

const textsOf = (value: Value) => present(Array.isArray(value) ? value : [value]);

const joining = (write: (value: string) => string) =>
  variadic([], anything, (values) => present(values).map(write).join(' '));

function split(separator: string, value: string): string[] {
  const parts =
    separator === ''
      ? Array.from(Iterator.from(value).take(MOST_ITEMS + 1))
      : value.split(separator, MOST_ITEMS + 1);
  checkSize(parts.length, MOST_ITEMS);
  return parts;
}

const numbered = (parts: string[]) =>
  new TypedDict(
    parts.map((part, i) => [`_${i}`, part]),
    '',
  );

function splitInto(separator: string, count: number, value: string): string[] {
  const parts = split(separator, value);
  if (count < 0 || parts.length <= count) return parts;
  return count === 0 ? [] : [...parts.slice(0, count - 1), parts.slice(count - 1).join(separator)];
}

function join(parts: string[], separator: string): string {
  checkSize(parts.length * separator.length);
  return parts.join(separator);
}

function repeat(count: number, value: string): string {
  checkSize(count * value.length);
  return value.repeat(count);
}

const indent = (width: number, value: string) =>
  repeat(width, ' ') + join(value.split('\n'), `\n${repeat(width, ' ')}`);

/** Shortens to `width` with dots, keeping what stands at `offset`. */
function abbreviate(bytes: string, offset: number, width: number): string {
  if (width < 4 || bytes.length <= width) return bytes;
  const start = Math.min(offset, bytes.length - (width - 3));
  if (start <= 4) return `${bytes.slice(0, width - 3)}...`;
  return `...${abbreviate(bytes.slice(start), 0, width - 3)}`;
}

function wrap(width: number, separator: string, value: string, breaksWords: boolean): string {
  const most = Math.max(width, 1);
  const lines = [];
  let start = 0;
  while (value.length - start > most) {
    let space = value.slice(start, start + most + 1).lastIndexOf(' ');
    if (value[start] === ' ') start++;
    else if (space < 0 && breaksWords) lines.push(value.slice(start, (start += most)));
    else {
      if (space < 0) space = value.indexOf(' ', start) - start;
      if (space < 0) break;
      lines.push(value.slice(start, start + space));
      start += space + 1;
    }
  }
  return join([...lines, value.slice(start)], separator || '\n');
}

const trimAll = withAffix((set, value) => trimSet(value, set, 'both'));

export const strings: Functions = {
  trim: ofText((value) => value.trim()),
  trimAll,
  trimall: trimAll,
  trimPrefix: withAffix((prefix, value) =>
    value.startsWith(prefix) ? value.slice(prefix.length) : value,
  ),
  trimSuffix: withAffix((suffix, value) =>
    value.endsWith(suffix) ? value.slice(0, value.length - suffix.length) : value,
  ),
  contains: withAffix((part, value) => value.includes(part)),
  hasPrefix: withAffix((prefix, value) => value.startsWith(prefix)),
  hasSuffix: withAffix((suffix, value) => value.endsWith(suffix)),
  nospace: ofText((value) => value.replace(/\s/g, '')),
  initials: ofText((value) => value.match(/(?<!\S)\S/gu)?.join('') ?? ''),
  repeat: fixed([integer, text], repeat),
  substr: fixed([integer, integer, text], (start, end, value) =>
    byBytes(value, (bytes) => bytes.slice(Math.max(start, 0), end < 0 ? undefined : end)),
  ),
  trunc: fixed([integer, text], (count, value) =>
    byBytes(value, (bytes) => (count < 0 ? bytes.slice(count) : bytes.slice(0, count))),
  ),
  abbrev: fixed([integer, text], (width, value) =>
    byBytes(value, (bytes) => abbreviate(bytes, 0, width)),
  ),
  abbrevboth: fixed([integer, integer, text], (offset, width, value) =>
    offset > 0 && width < 7 ? value : byBytes(value, (bytes) => abbreviate(bytes, offset, width)),
  ),
  wrap: fixed([integer, text], (width, value) => wrap(width, '\n', value, false)),
  wrapWith: fixed([integer, text, text], (width, separator, value) =>
    wrap(width, separator, value, true),
  ),
  quote: joining((value) => quote(value)),
  squote: joining((value) => `'${value}'`),
  cat: joining((value) => value),
  indent: fixed([integer, text], indent),
  nindent: fixed([integer, text], (width, value) => `\n${indent(width, value)}`),
  replace: fixed([text, text, text], (old, replacement, value) =>
    join(old === '' ? ['', ...value, ''] : value.split(old), replacement),
  ),
  plural: fixed([text, text, integer], (one, many, count) => (count === 1 ? one : many)),
  toString: fixed([anything], print),
  toStrings: fixed([anything], (value) => stringList(textsOf(value))),
  join: fixed([text, anything], (separator, value) => join(textsOf(value), separator)),
  sortAlpha: fixed([anything], (value) => stringList(textsOf(value).sort(compareText))),
  splitList: withAffix((separator, value) => stringList(split(separator, value))),
  split: withAffix((separator, value) => numbered(split(separator, value))),
  splitn: fixed([text, integer, text], (separator, count, value) =>
    numbered(splitInto(separator, count, value)),
  ),
};
