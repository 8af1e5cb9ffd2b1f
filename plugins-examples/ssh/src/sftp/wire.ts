// The packets of SFTP version 3 (draft-ietf-secsh-filexfer-02). ssh2's own SFTP server has no flow
// control: it takes requests and queues answers without a bound.
import type { Stats } from 'node:fs';
import { ByteCollector } from 'tsddy/sdk';

/** As in OpenSSH. */
const LARGEST_PACKET = 256 * 1024;
const [SIZE, OWNER, MODE, TIMES] = [1, 2, 4, 8];

export const Status = { ok: 0, end: 1, missing: 2, denied: 3, failed: 4, malformed: 5, unbuilt: 8 };

/** A failure whose message is for the client. */
export class SftpError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** What a client wants a file to have. */
export interface Attributes {
  readonly size?: number;
  readonly owner?: { readonly uid: number; readonly gid: number };
  /** Without setuid, setgid and the sticky bit. */
  readonly mode?: number;
  readonly times?: readonly [accessed: number, modified: number];
}

/** The fields of a packet, read from the left. */
export class Fields {
  #rest: Buffer;

  constructor(packet: Buffer) {
    this.#rest = packet;
  }

  #take(length: number): Buffer {
    if (length > this.#rest.length)
      throw new SftpError(Status.malformed, 'The request is cut short');
    const taken = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return taken;
  }

  byte(): number {
    return this.#take(1).readUInt8();
  }

  number(): number {
    return this.#take(4).readUInt32BE();
  }

  offset(): number {
    const value = Number(this.#take(8).readBigUInt64BE());
    if (!Number.isSafeInteger(value)) throw new SftpError(Status.failed, 'The offset is too large');
    return value;
  }

  bytes(): Buffer {
    return this.#take(this.number());
  }

  text(): string {
    return this.bytes().toString();
  }

  attributes(): Attributes {
    const flags = this.number();
    return {
      size: flags & SIZE ? this.offset() : undefined,
      owner: flags & OWNER ? { uid: this.number(), gid: this.number() } : undefined,
      mode: flags & MODE ? this.number() & 0o777 : undefined,
      times: flags & TIMES ? [this.number(), this.number()] : undefined,
    };
  }
}

/** A number takes four bytes. Text and bytes follow their length. */
export type Field = number | string | Buffer;

function word(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeUInt32BE(value >>> 0);
  return bytes;
}

export function encodePacket(type: number, fields: readonly Field[]): Buffer {
  const parts = fields.flatMap((field) => {
    if (typeof field === 'number') return word(field);
    const bytes = typeof field === 'string' ? Buffer.from(field) : field;
    return [word(bytes.length), bytes];
  });
  const length = parts.reduce((sum, part) => sum + part.length, 1);
  return Buffer.concat([word(length), Buffer.of(type), ...parts]);
}

export function encodeStats({ size, uid, gid, mode, atimeMs, mtimeMs }: Stats): Field[] {
  const times = [atimeMs / 1000, mtimeMs / 1000];
  return [SIZE | OWNER | MODE | TIMES, size / 2 ** 32, size, uid, gid, mode, ...times];
}

/** The packets of a stream, each with at least a type and a number. A wrong length ends them. */
export async function* readPackets(input: AsyncIterable<Buffer>): AsyncGenerator<Fields> {
  const held = new ByteCollector();
  let length: number | undefined;
  try {
    for await (let chunk of input) {
      for (let missing; (missing = (length ?? 4) - held.size) <= chunk.length;) {
        held.add(chunk.subarray(0, missing));
        chunk = chunk.subarray(missing);
        const whole = held.bytes();
        held.clear();
        if (length !== undefined) yield new Fields(whole);
        length = length === undefined ? whole.readUInt32BE() : undefined;
        if (length !== undefined && (length < 5 || length > LARGEST_PACKET)) return;
      }
      held.add(chunk);
    }
  } finally {
    held.clear();
  }
}
