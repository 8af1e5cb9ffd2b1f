// Regular expressions work on text, and a body need not be UTF-8. Each byte that is part of no
// character becomes a lone surrogate, which UTF-8 cannot hold, and is later turned back.
import { isUtf8 } from 'node:buffer';

const STRAY_BASE = 0xdc00;
const STRAY = /([\udc80-\udcff]+)/u;

/** How many bytes the character has that begins with this byte. */
const lengthOf = (first: number) => (first < 0xc0 ? 1 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4);

export function decode(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  let text = '';
  let done = 0;
  for (let at = 0; at < bytes.length;) {
    const first = bytes.readUInt8(at);
    const length = lengthOf(first);
    if (first < 0x80 || (length > 1 && isUtf8(bytes.subarray(at, at + length)))) {
      at += length;
      continue;
    }
    text += bytes.toString('utf8', done, at) + String.fromCharCode(STRAY_BASE + first);
    done = ++at;
  }
  return text + bytes.toString('utf8', done);
}

export function encode(text: string): Buffer {
  if (text.isWellFormed()) return Buffer.from(text);
  // Latin-1 writes the low byte of each unit.
  const parts = text.split(STRAY).map((part, at) => Buffer.from(part, at % 2 ? 'latin1' : 'utf8'));
  return Buffer.concat(parts);
}

/** Where a character begins that the bytes end in the middle of; their length if there is none. */
export function endOfCharacters(bytes: Buffer): number {
  for (let at = bytes.length - 1; at >= Math.max(bytes.length - 3, 0); at--) {
    if (at + lengthOf(bytes.readUInt8(at)) > bytes.length) return at;
  }
  return bytes.length;
}
