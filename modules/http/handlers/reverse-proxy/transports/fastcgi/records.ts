// The FastCGI wire format, for a connection that carries one request.

export const RecordType = { begin: 1, end: 3, params: 4, stdin: 5, stdout: 6, stderr: 7 } as const;

const VERSION = 1;
const HEADER_BYTES = 8;
const MOST_CONTENT = 0xff_ff;

function record(type: number, content: Uint8Array): Uint8Array[] {
  const { length } = content;
  return [Uint8Array.of(VERSION, type, 0, 1, length >> 8, length & 0xff, 0, 0), content];
}

const NOTHING = new Uint8Array();

/** Part of the request's body; without `chunk`, its end. */
export function stdinRecords(chunk: Uint8Array = NOTHING): Buffer {
  const parts = [];
  let at = 0;
  do parts.push(...record(RecordType.stdin, chunk.subarray(at, (at += MOST_CONTENT))));
  while (at < chunk.length);
  return Buffer.concat(parts);
}

function lengthPrefix({ length }: string): string {
  if (length < 0x80) return String.fromCharCode(length);
  return String.fromCharCode(
    0x80 | (length >> 24),
    (length >> 16) & 0xff,
    (length >> 8) & 0xff,
    length & 0xff,
  );
}

/** Opens a request. Names and values have one byte in each character. */
export function openingRecords(params: Iterable<[name: string, value: string]>): Buffer {
  const asResponder = Uint8Array.of(0, 1, 0, 0, 0, 0, 0, 0);
  // php-fpm cannot read a pair that is split over two records.
  const contents: string[] = [];
  let content = '';
  for (const [name, value] of params) {
    const pair = lengthPrefix(name) + lengthPrefix(value) + name + value;
    if (pair.length > MOST_CONTENT) throw new RangeError(`${name} is too long for FastCGI`);
    if (content.length + pair.length > MOST_CONTENT) {
      contents.push(content);
      content = '';
    }
    content += pair;
  }
  contents.push(...(content ? [content, ''] : ['']));
  const records = contents.flatMap((each) =>
    record(RecordType.params, Buffer.from(each, 'latin1')),
  );
  return Buffer.concat([...record(RecordType.begin, asResponder), ...records]);
}

/** Splits a stream of bytes into records, without holding any content back. */
export class RecordReader {
  readonly #header = Buffer.alloc(HEADER_BYTES);
  #headerBytes = 0;
  #contentLeft = 0;
  #paddingLeft = 0;

  /**
   * The pieces of content in `chunk`, each with its record's type. Only an empty record gives an
   * empty piece. Throws if it is not FastCGI.
   */
  *read(chunk: Buffer): Generator<[type: number, piece: Buffer]> {
    const header = this.#header;
    for (let at = 0; at < chunk.length;) {
      if (this.#contentLeft > 0) {
        const piece = chunk.subarray(at, at + this.#contentLeft);
        at += piece.length;
        this.#contentLeft -= piece.length;
        yield [header.readUInt8(1), piece];
      } else if (this.#paddingLeft > 0) {
        at++;
        this.#paddingLeft--;
      } else {
        const copied = chunk.copy(header, this.#headerBytes, at);
        at += copied;
        this.#headerBytes = (this.#headerBytes + copied) % HEADER_BYTES;
        if (header[0] !== VERSION)
          throw new Error(
            'its answer is not FastCGI; if it speaks HTTP, use a plain reverse_proxy',
          );
        if (this.#headerBytes > 0) continue;
        this.#contentLeft = header.readUInt16BE(4);
        this.#paddingLeft = header.readUInt8(6);
        if (this.#contentLeft === 0) yield [header.readUInt8(1), chunk.subarray(at, at)];
      }
    }
  }
}
