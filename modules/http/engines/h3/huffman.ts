// The Huffman code of HPACK and QPACK (RFC 7541, appendix B). It is canonical, so the length of each
// code is all that needs to be written down.
import type { Writer } from './wire.ts';

/** For each byte, and last for the end of a string: the length of its code, as a digit in base 36. */
const LENGTHS = Array.from(
  'dnsssssssoussussssssssusssssssss6aacd68baa8b8666555666666678f6ca' +
    'd67777777777777777777777878djde6f56565666577666567655677777fbeds' +
    'kmkkmmmnmnnnnnonoomnonnnnlmnmnnomlkmmnnlnmmolmnnllmlnmnnkmmmnmmn' +
    'qqkjmnmpqqqrrqopjlqrrqrollqqsrrrkoklmllnmmppooqnqrqqrrrrrsrrrrrqu',
  (digit) => Number.parseInt(digit, 36),
);
const END = 256;

const CODES: number[] = [];
/** The two children of each node, in turn. A leaf is the complement of its byte. */
const TREE = new Int16Array(2 * END);

for (let length = 1, code = 0, nodes = 1; length <= 30; length++, code *= 2) {
  for (
    let symbol = LENGTHS.indexOf(length);
    symbol >= 0;
    symbol = LENGTHS.indexOf(length, symbol + 1)
  ) {
    let node = 0;
    for (let bit = length - 1; bit > 0; bit--)
      node = TREE[2 * node + ((code >> bit) & 1)] ||= nodes++;
    TREE[2 * node + (code & 1)] = ~symbol;
    CODES[symbol] = code++;
  }
}

/** How many bytes `text` takes in this code. It has one byte in each character. */
export function huffmanSize(text: string): number {
  let bits = 0;
  for (let i = 0; i < text.length; i++) bits += LENGTHS[text.charCodeAt(i)] ?? 0;
  return Math.ceil(bits / 8);
}

export function writeHuffman(writer: Writer, text: string): void {
  let [pending, bits] = [0, 0];
  for (let i = 0; i < text.length; i++) {
    const symbol = text.charCodeAt(i);
    const code = CODES[symbol] ?? 0;
    for (let left = LENGTHS[symbol] ?? 0; left > 0;) {
      const count = Math.min(left, 8 - bits);
      left -= count;
      pending = (pending << count) | ((code >> left) & ((1 << count) - 1));
      bits += count;
      if (bits < 8) continue;
      writer.byte(pending);
      pending = bits = 0;
    }
  }
  if (bits > 0) writer.byte((pending << (8 - bits)) | (0xff >> bits));
}

/** Undefined if the bytes are not a string in this code. */
export function readHuffman(bytes: Buffer): string | undefined {
  const text = Buffer.allocUnsafe(Math.ceil((bytes.length * 8) / 5));
  let [length, node, depth] = [0, 0, 0];
  for (const byte of bytes) {
    for (let bit = 7; bit >= 0; bit--) {
      node = TREE[2 * node + ((byte >> bit) & 1)] ?? 0;
      depth++;
      if (node >= 0) continue;
      if (~node === END) return undefined;
      text[length++] = ~node;
      node = depth = 0;
    }
  }
  const padding = (1 << depth) - 1;
  const isPadded = depth < 8 && ((bytes.at(-1) ?? 0) & padding) === padding;
  return isPadded ? text.toString('latin1', 0, length) : undefined;
}
