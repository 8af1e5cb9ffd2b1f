import dnsPacket, { type Answer } from 'dns-packet';

export const HEADER_LENGTH = 12;
export const CLASS_NONE = 254;
export const CLASS_ANY = 255;

/** Numbers of 16 bits. */
export const words = (...numbers: number[]) =>
  Buffer.from(numbers.flatMap((each) => [each >> 8, each & 0xff]));

/** Bytes with their length before them. */
export const counted = (bytes: Buffer) => Buffer.concat([words(bytes.length), bytes]);

/** A name without compression. */
export function encodeName(name: string): Buffer {
  return dnsPacket.encode({ questions: [{ name, type: 'A' }] }).subarray(HEADER_LENGTH, -4);
}

/** A record in any class, also those of updates that the library does not know. */
export function encodeRecord(record: Answer, recordClass?: number): Buffer {
  const bytes = dnsPacket.encode({ answers: [record] }).subarray(HEADER_LENGTH);
  if (recordClass) bytes.writeUInt16BE(recordClass, encodeName(record.name).length + 2);
  return bytes;
}

/** Where the name that begins at `offset` ends. */
export function endOfName(message: Buffer, offset: number): number {
  for (let at = offset; ; at += message.readUInt8(at) + 1) {
    if (message.readUInt8(at) === 0) return at + 1;
    if (message.readUInt8(at) >= 0xc0) return at + 2;
  }
}

/** Where the last record of a message begins. */
export function startOfLastRecord(message: Buffer): number {
  let offset = HEADER_LENGTH;
  for (let left = message.readUInt16BE(4); left > 0; left--)
    offset = endOfName(message, offset) + 4;
  const records = message.readUInt16BE(6) + message.readUInt16BE(8) + message.readUInt16BE(10);
  for (let left = records - 1; left > 0; left--) {
    offset = endOfName(message, offset) + 8;
    offset += 2 + message.readUInt16BE(offset);
  }
  return offset;
}
