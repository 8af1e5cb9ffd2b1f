import { createHash } from 'node:crypto';
import { joinBounded } from '../limits.ts';
import { decode, encode, trimSet } from '../text.ts';
import { anything, fixed, ofText } from '../values/callable.ts';
import { fromPlain } from '../values/plain.ts';
import { hex } from '../values/quoting.ts';
import { sortedEntries, Struct, type Value } from '../values/value.ts';
import type { Functions } from './page.ts';

const BASE_32 = 'ABCDEFGHIJKLMNOPQRSTUVWXYZ234567';

/** With sorted keys. `newline` is a line break and the indentation so far, or empty for one line. */
function json(value: Value, newline: string): string {
  if (value instanceof Struct) return json(value.data(), newline);
  if (typeof value === 'bigint') return String(value);
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  const inner = newline && `${newline}  `;
  const entry = ([key, item]: [string, Value]) =>
    `${json(key, '')}:${inner && ' '}${json(item, inner)}`;
  const body = Array.isArray(value)
    ? joinBounded(value, `,${inner}`, (item) => json(item, inner))
    : joinBounded(sortedEntries(value), `,${inner}`, entry);
  const spaced = body && inner + body + newline;
  return Array.isArray(value) ? `[${spaced}]` : `{${spaced}}`;
}

/** Safe inside a script element. */
const forPage = (written: string) =>
  written.replace(/[<>&\u2028\u2029]/g, (character) => `\\u${hex(character.charCodeAt(0), 4)}`);

const fromJson = (value: string) => fromPlain(JSON.parse(value), 'floats');

/** Regroups bits. What is left over is filled up with zeros, or dropped. */
function regroup(groups: Iterable<number>, from: number, to: number, fills: boolean): number[] {
  const result = [];
  let [held, count] = [0, 0];
  for (const group of groups) {
    held = ((held << from) | group) & 0xffff;
    for (count += from; count >= to; count -= to) result.push((held >> (count - to)) % 2 ** to);
  }
  if (fills && count > 0) result.push((held << (to - count)) % 2 ** to);
  return result;
}

function toBase32(value: string): string {
  const digits = regroup(encode(value), 8, 5, true).map((digit) => BASE_32[digit]);
  return digits.join('').padEnd(Math.ceil(digits.length / 8) * 8, '=');
}

// As in Sprig, what cannot be decoded gives the complaint as its text.
function fromBase32(value: string): string {
  const digits = Array.from(trimSet(value, '=', 'end'), (digit) => BASE_32.indexOf(digit));
  if (value.length % 8 !== 0 || digits.includes(-1)) return 'illegal base32 data';
  return decode(Uint8Array.from(regroup(digits, 5, 8, false)));
}

function fromBase64(value: string): string {
  const digits = value.replace(/[\r\n]/g, '');
  const isValid = digits.length % 4 === 0 && /^[A-Za-z\d+/]*={0,2}$/.test(digits);
  return isValid ? decode(Buffer.from(digits, 'base64')) : 'illegal base64 data';
}

function adler32(value: string): string {
  let [low, high] = [1, 0];
  for (const byte of encode(value)) {
    low = (low + byte) % 65_521;
    high = (high + low) % 65_521;
  }
  return String(high * 65_536 + low);
}

const digest = (algorithm: string) =>
  ofText((value) => createHash(algorithm).update(encode(value)).digest('hex'));

export const encoding: Functions = {
  toJson: fixed([anything], (value) => forPage(json(value, ''))),
  toPrettyJson: fixed([anything], (value) => forPage(json(value, '\n'))),
  toRawJson: fixed([anything], (value) => json(value, '')),
  mustFromJson: ofText(fromJson),
  fromJson: ofText((value) => {
    try {
      return fromJson(value);
    } catch {
      return null;
    }
  }),
  b64enc: ofText((value) => encode(value).toString('base64')),
  b64dec: ofText(fromBase64),
  b32enc: ofText(toBase32),
  b32dec: ofText(fromBase32),
  sha1sum: digest('sha1'),
  sha256sum: digest('sha256'),
  sha512sum: digest('sha512'),
  adler32sum: ofText(adler32),
};
