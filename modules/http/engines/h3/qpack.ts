// QPACK (RFC 9204) without a dynamic table, so that no stream ever waits for another. Fields are
// lists of names and values in turn, with one byte in each character.
import { FIELD_OVERHEAD, MOST_FIELDS } from '../fields.ts';
import { Code, ConnectionError } from './frames.ts';
import { huffmanSize, readHuffman, writeHuffman } from './huffman.ts';
import { STATIC_INDEX, STATIC_TABLE } from './static-table.ts';
import { CUT_SHORT, Reader, writerOf, type Writer } from './wire.ts';

const undecodable = (why: string) => new ConnectionError(Code.decompression, `a head ${why}`);

/** Writes an integer whose first `bits` share a byte with `flags`. */
function writeInteger(writer: Writer, flags: number, bits: number, value: number): void {
  const most = (1 << bits) - 1;
  writer.byte(flags | Math.min(value, most));
  if (value < most) return;
  let rest = value - most;
  for (; rest >= 128; rest >>>= 7) writer.byte(0x80 | (rest & 0x7f));
  writer.byte(rest);
}

function readInteger(reader: Reader, first: number, bits: number): number {
  const most = (1 << bits) - 1;
  let value = first & most;
  for (let scale = 1, more = value === most; more; scale *= 128) {
    if (scale > 2 ** 62) throw undecodable('has a number that is too long');
    const byte = reader.byte();
    value += (byte & 0x7f) * scale;
    more = byte >= 0x80;
  }
  return value;
}

/** The bit before the length says whether the string is in Huffman's code. */
function writeString(writer: Writer, flags: number, bits: number, text: string): void {
  const size = huffmanSize(text);
  const isCoded = size < text.length;
  writeInteger(writer, isCoded ? flags | (1 << bits) : flags, bits, isCoded ? size : text.length);
  if (isCoded) writeHuffman(writer, text);
  else writer.text(text);
}

function readString(reader: Reader, first: number, bits: number): string {
  const length = readInteger(reader, first, bits);
  const text = first & (1 << bits) ? readHuffman(reader.take(length)) : reader.text(length);
  if (text === undefined) throw undecodable('has a string that is not in the Huffman code');
  return text;
}

/** The names must be in lower case. */
export function encodeFields(fields: readonly string[]): Buffer {
  const writer = writerOf(fields.reduce((size, text) => size + text.length + 6, 2)).zeros(2);
  for (let i = 0; i < fields.length; i += 2) {
    const [name = '', value = ''] = [fields[i], fields[i + 1]];
    const known = STATIC_INDEX.get(name);
    const [exact, ofName] = [known?.get(value), known?.values().next().value];
    if (exact !== undefined) {
      writeInteger(writer, 0xc0, 6, exact);
      continue;
    }
    if (ofName === undefined) writeString(writer, 0x20, 3, name);
    else writeInteger(writer, 0x50, 4, ofName);
    writeString(writer, 0, 7, value);
  }
  return writer.result();
}

function readField(reader: Reader): { name: string; value: string } {
  const first = reader.byte();
  const readValue = () => readString(reader, reader.byte(), 7);
  if (first >> 5 === 0b001) return { name: readString(reader, first, 3), value: readValue() };
  const isWhole = first >= 0x80;
  const isStatic = isWhole ? first & 0x40 : first & 0x40 && first & 0x10;
  if (!isStatic) throw undecodable('refers to the dynamic table, which has no room');
  const entry = STATIC_TABLE[readInteger(reader, first, isWhole ? 6 : 4)];
  if (!entry) throw undecodable('refers to an entry that the static table does not have');
  return isWhole ? entry : { name: entry.name, value: readValue() };
}

/** Undefined if the fields are too many, or take more than `mostBytes` as RFC 9114 counts them. */
export function decodeFields(bytes: Buffer, mostBytes: number): string[] | undefined {
  const reader = new Reader(bytes);
  const fields = [];
  try {
    const [insertions, base] = [readInteger(reader, reader.byte(), 8), reader.byte()];
    if (insertions > 0 || base >= 0x80)
      throw undecodable('needs the dynamic table, which has no room');
    readInteger(reader, base, 7);
    for (let size = 0; reader.left > 0;) {
      const { name, value } = readField(reader);
      size += name.length + value.length + FIELD_OVERHEAD;
      if (size > mostBytes || fields.push(name, value) > 2 * MOST_FIELDS) return undefined;
    }
    return fields;
  } catch (error) {
    throw error === CUT_SHORT ? undecodable('is cut short') : error;
  }
}

/** A peer's encoder stream, on which the only thing to say is that the table has no room. */
export function readEncoderStream(reader: Reader): void {
  if (reader.take(reader.left).every((byte) => byte === 0x20)) return;
  throw new ConnectionError(Code.encoderStream, 'the dynamic table has no room');
}

/** Makes a reader for a peer's decoder stream, on which the only thing to say is that a stream is cancelled. */
export function decoderStreamReader(): (reader: Reader) => void {
  let isInNumber = false;
  return (reader) => {
    for (const byte of reader.take(reader.left)) {
      if (!isInNumber && byte >> 6 !== 0b01) {
        throw new ConnectionError(Code.decoderStream, 'the dynamic table has not been used');
      }
      isInNumber = isInNumber ? byte >= 0x80 : byte === 0x7f;
    }
  };
}
