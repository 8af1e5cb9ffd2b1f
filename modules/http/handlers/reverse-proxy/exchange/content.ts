import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { Readable } from 'node:stream';
import {
  ByteCollector,
  HttpError,
  messageOf,
  type HttpRequest,
  type HttpResponse,
} from '../../../../../sdk/index.ts';

const KIB = 1024;
/** What is held in memory of a body that is only measured, and the most that a config can ask for. */
const [MEASURED_IN_MEMORY, MOST_IN_MEMORY] = [256 * KIB, 16 * KIB * KIB];
/** What may go to temporary files: of one body, and of all on this thread. */
const [MOST_IN_FILE, MOST_IN_FILES] = [KIB ** 3, 4 * KIB ** 3];
const PIECE = 64 * KIB;

let inFiles = 0;

/** The body of a request, for as many tries as it can serve. */
export interface Content {
  /** Whether `open` would still give all of it. */
  readonly intact: boolean;
  open(): Readable;
}

const streamOf = (chunks: AsyncIterable<Uint8Array>) =>
  Readable.from(chunks, { objectMode: false }).on('error', () => undefined);

/** A body that goes out as it comes in, and so only once. */
export function streamed(body: Readable): Content {
  return {
    open: () => body,
    get intact() {
      return !body.readableDidRead && !body.destroyed;
    },
  };
}

/** The start of a body. It is in memory while there is room, and else in a file that has no name. */
class Spool {
  size = 0;
  readonly #mostInMemory: number;
  /** What follows the part in the file. */
  readonly #memory = new ByteCollector();
  #file: Promise<FileHandle> | undefined;
  #inFile = 0;
  #closed = false;

  constructor(mostInMemory: number) {
    this.#mostInMemory = mostInMemory;
  }

  /** If it rejects, there is no room for more, but the chunk is kept all the same. */
  async add(chunk: Uint8Array): Promise<void> {
    const memory = this.#memory;
    memory.add(chunk);
    this.size += chunk.length;
    const isFull = memory.size > (this.#file ? PIECE : this.#mostInMemory) || memory.crowded;
    if (!isFull || this.#closed) return;
    if (this.size > MOST_IN_FILE) {
      throw new HttpError(413, `a body without a length is over ${MOST_IN_FILE} bytes`);
    }
    if (inFiles > MOST_IN_FILES) throw new HttpError(503, 'too many request bodies are stored');
    const bytes = memory.bytes();
    try {
      await (await (this.#file ??= openNameless())).appendFile(bytes);
    } catch (error) {
      throw new HttpError(500, `cannot store the request body: ${messageOf(error)}`);
    }
    if (this.#closed) return;
    this.#inFile += bytes.length;
    inFiles += bytes.length;
    memory.clear();
  }

  /** Gives all that it holds, and then `rest`. */
  async *read(rest?: Readable): AsyncGenerator<Uint8Array> {
    for (let position = 0; position < this.size;) {
      if (this.#closed) throw new Error('the request is over');
      const piece = await this.#pieceAt(position);
      if (piece.length === 0) throw new Error('the stored request body is incomplete');
      position += piece.length;
      yield piece;
    }
    if (rest) yield* rest;
  }

  close(): void {
    this.#closed = true;
    this.#memory.clear();
    inFiles -= this.#inFile;
    this.#file?.then((file) => file.close()).catch(() => undefined);
  }

  async #pieceAt(position: number): Promise<Uint8Array> {
    const offset = position - this.#inFile;
    if (offset >= 0 || !this.#file) return this.#memory.bytes().subarray(offset, offset + PIECE);
    const buffer = Buffer.allocUnsafeSlow(Math.min(-offset, PIECE));
    const { bytesRead } = await (await this.#file).read({ buffer, position });
    return buffer.subarray(0, bytesRead);
  }
}

async function openNameless(): Promise<FileHandle> {
  const name = path.join(os.tmpdir(), `tsddy-body-${randomUUID()}`);
  const file = await open(name, 'ax+', 0o600);
  await unlink(name).catch((error) => file.close().then(() => Promise.reject(error)));
  return file;
}

/**
 * Reads up to `limit` bytes of a body ahead, or with `whole` all of it. A body that is then complete
 * gets its Content-Length, and can be sent any number of times. Without `whole`, one for which there
 * is no room is sent on as it comes.
 */
export async function buffered(
  body: Readable,
  { headers }: HttpRequest,
  response: HttpResponse,
  { limit, whole }: { limit: number; whole: boolean },
): Promise<Content> {
  // The chunk that crosses the limit should not be what sends a body to the disk.
  const spool = new Spool(Math.min(Math.max(limit + PIECE, MEASURED_IN_MEMORY), MOST_IN_MEMORY));
  response.onClose(() => spool.close());
  // Reading tells the client to go on, so the back end is not asked about that any more.
  headers.delete('expect');
  let hasRoom = true;
  for await (const chunk of body.iterator({ destroyOnReturn: false })) {
    await spool.add(chunk).catch((error) => (whole ? Promise.reject(error) : (hasRoom = false)));
    if (!whole && (spool.size > limit || !hasRoom)) return streamed(streamOf(spool.read(body)));
  }
  if (!headers.has('trailer') || whole) headers.set('Content-Length', String(spool.size));
  return { intact: true, open: () => streamOf(spool.read()) };
}
