// Templates in other encodings than UTF-8 come out as the bytes that they were.
import { isUtf8 } from 'node:buffer';
import { bytesFromText, textFromBytes } from '../../../../sdk/index.ts';

const decoded = new WeakMap<Uint8Array, string>();

export function decode(bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return isUtf8(buffer) ? buffer.toString() : textFromBytes(buffer.toString('latin1'));
}

/** A cached file gives the same string each time, which caches by text find at once. */
export const decodeFile = (bytes: Uint8Array): string => decoded.getOrInsertComputed(bytes, decode);

export const encode = (text: string): Buffer =>
  text.isWellFormed() ? Buffer.from(text) : Buffer.from(bytesFromText(text), 'latin1');

/** Without the characters of `set` at the chosen ends. */
export function trimSet(text: string, set: string, ends: 'start' | 'end' | 'both'): string {
  let start = 0;
  let end = text.length;
  if (ends !== 'end') while (start < end && set.includes(text.charAt(start))) start++;
  if (ends !== 'start') while (start < end && set.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}
