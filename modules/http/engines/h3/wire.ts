// Bytes and variable-length integers (RFC 9000, section 16), as QUIC and HTTP/3 both use them.
// Integers beyond 2^53 lose their last digits, which is harmless: each is far past any limit.

/** One error for all, since a flood of bad packets must not cost a stack trace each. */
export const CUT_SHORT = new Error('it is cut short');

/** The largest number below 2^62. */
const LARGEST = 2 ** 62 - 512;

export const varintSize = (value: number): number =>
  value < 2 ** 6 ? 1 : value < 2 ** 14 ? 2 : value < 2 ** 30 ? 4 : 8;

/** The size of the integer that begins with this byte. */
export const varintSizeFrom = (first: number): number => 1 << (first >> 6);

/** Reads a stretch of a buffer, and throws `CUT_SHORT` at its end. */
export class Reader {
  readonly bytes: Buffer;
  readonly end: number;
  at: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.bytes = bytes;
    this.at = start;
    this.end = end;
  }

  get left(): number {
    return this.end - this.at;
  }

  /** Returns where the bytes that it has passed begin. */
  skip(length: number): number {
    if (length > this.end - this.at) throw CUT_SHORT;
    return (this.at += length) - length;
  }

  byte(): number {
    return this.bytes[this.skip(1)] ?? 0;
  }

  varint(): number {
    const first = this.byte();
    let value = first & 0x3f;
    for (let more = varintSizeFrom(first) - 1; more > 0; more--) value = value * 256 + this.byte();
    return value;
  }

  /** A view, which is only as lasting as the buffer. */
  take(length: number): Buffer {
    return this.bytes.subarray(this.skip(length), this.at);
  }

  /** One character for each byte. IDs and tokens are held like this, to be compared and looked up. */
  text(length: number): string {
    return this.bytes.toString('latin1', this.skip(length), this.at);
  }
}

/** Writes into a stretch of a buffer. Its user checks `room` first. */
export class Writer {
  readonly bytes: Buffer;
  end: number;
  at: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.bytes = bytes;
    this.at = start;
    this.end = end;
  }

  get room(): number {
    return this.end - this.at;
  }

  byte(value: number): this {
    this.bytes[this.at++] = value;
    return this;
  }

  uint32(value: number): this {
    this.at = this.bytes.writeUInt32BE(value, this.at);
    return this;
  }

  varint(value: number, size = varintSize(value)): this {
    if (size === 1) return this.byte(value);
    if (size === 2) return this.byte(0x40 | (value >> 8)).byte(value & 0xff);
    if (size === 4) return this.uint32(2 ** 31 + value);
    const bounded = Math.min(value, LARGEST);
    return this.uint32(0xc000_0000 + Math.floor(bounded / 2 ** 32)).uint32(bounded % 2 ** 32);
  }

  text(value: string): this {
    for (let i = 0; i < value.length; i++) this.bytes[this.at++] = value.charCodeAt(i);
    return this;
  }

  copy(source: Buffer, start = 0, end = source.length): this {
    this.at += source.copy(this.bytes, this.at, start, end);
    return this;
  }

  zeros(length: number): this {
    this.bytes.fill(0, this.at, (this.at += length));
    return this;
  }

  /** What has been written, from the start of the buffer. */
  result(): Buffer {
    return this.bytes.subarray(0, this.at);
  }
}

/** A writer on a new buffer, which is large enough. */
export const writerOf = (mostBytes: number): Writer => new Writer(Buffer.allocUnsafe(mostBytes));

/** A copy that keeps no larger buffer alive. */
export function detach(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}
