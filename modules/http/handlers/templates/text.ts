// Templates in other encodings than UTF-8 come out as the bytes that they were.
import { isUtf8 } from 'node:buffer';
import {
  bytesFromText,
  shareThread,
  textFromBytes,
  type WorkOwner,
} from '../../../../sdk/index.ts';
import { wait, type Steps } from '../../files/steps.ts';

/** What is converted in one go. In an encoding other than UTF-8, this takes some milliseconds. */
const SLICE = 32 * 1024;

const decoded = new WeakMap<Uint8Array, string>();

export function decode(bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return isUtf8(buffer) ? buffer.toString() : textFromBytes(buffer.toString('latin1'));
}

/** A cached file gives the same string each time, which caches by text find at once. */
export const decodeFile = (bytes: Uint8Array): string => decoded.getOrInsertComputed(bytes, decode);

export const encode = (text: string): Buffer =>
  text.isWellFormed() ? Buffer.from(text) : Buffer.from(bytesFromText(text), 'latin1');

/** `decodeFile` for a text of any length. */
export function* decodeInSlices(bytes: Uint8Array, owner: WorkOwner): Steps<string> {
  if (bytes.length <= SLICE || decoded.has(bytes) || isUtf8(bytes)) return decodeFile(bytes);
  let text = '';
  for (let start = 0, end; start < bytes.length; start = end) {
    end = start + SLICE;
    // Up to three bytes continue a character.
    for (const most = end + 3; end < most && (bytes[end] ?? 0) >> 6 === 2;) end++;
    text += decode(bytes.subarray(start, end));
    yield* wait(shareThread(owner));
  }
  return decoded.getOrInsert(bytes, text);
}

/** `encode` for a text of any length. */
export function* encodeInSlices(text: string, owner: WorkOwner): Steps<Buffer> {
  if (text.isWellFormed()) return Buffer.from(text);
  const parts = [];
  for (let start = 0, end; start < text.length; start = end) {
    end = start + SLICE;
    if ((text.codePointAt(end - 1) ?? 0) > 0xffff) end++;
    parts.push(encode(text.slice(start, end)));
    yield* wait(shareThread(owner));
  }
  return Buffer.concat(parts);
}

/** Without the characters of `set` at the chosen ends. */
export function trimSet(text: string, set: string, ends: 'start' | 'end' | 'both'): string {
  let start = 0;
  let end = text.length;
  if (ends !== 'end') while (start < end && set.includes(text.charAt(start))) start++;
  if (ends !== 'start') while (start < end && set.includes(text.charAt(end - 1))) end--;
  return text.slice(start, end);
}
