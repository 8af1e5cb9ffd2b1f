import { randomUUID } from 'node:crypto';
import { open, unlink, type FileHandle } from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { Readable } from 'node:stream';
import { HttpError, type HttpRequest, type HttpResponse } from '../../../../../sdk/index.ts';

/** A body that must be measured is held in memory up to this size, and in a file up to the next. */
const MOST_IN_MEMORY = 256 * 1024;
const MOST_ON_DISK = 2 ** 30;
const READ_SIZE = 64 * 1024;

/** The body of a request, for as many tries as it can serve. */
export interface Content {
  /** Whether `open` would still give all of it. */
  readonly intact: boolean;
  open(): Readable;
}

type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

const streamOf = (chunks: Chunks) =>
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

async function* chain(...parts: Chunks[]) {
  for (const part of parts) yield* part;
}

async function* readFromStart(file: FileHandle) {
  for (let position = 0; ;) {
    const { buffer, bytesRead } = await file.read({ buffer: Buffer.alloc(READ_SIZE), position });
    if (bytesRead === 0) return;
    position += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

/** Writes a body to a file that has no name and is gone when the exchange is. */
async function spool(chunks: Chunks, response: HttpResponse) {
  const name = path.join(os.tmpdir(), `tsddy-body-${randomUUID()}`);
  const file = await open(name, 'ax+', 0o600);
  response.onClose(() => void file.close().catch(() => undefined));
  await unlink(name);
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > MOST_ON_DISK)
      throw new HttpError(413, `a body without a length is over ${MOST_ON_DISK} bytes`);
    await file.appendFile(chunk);
  }
  return { size, read: () => readFromStart(file) };
}

/**
 * Reads up to `limit` bytes of a body ahead, or with `whole` all of it. A body that is then complete
 * gets its Content-Length, and can be sent any number of times.
 */
export async function buffered(
  body: Readable,
  { headers }: HttpRequest,
  response: HttpResponse,
  { limit, whole }: { limit: number; whole: boolean },
): Promise<Content> {
  const most = whole ? Math.max(limit, MOST_IN_MEMORY) : limit;
  const start: Uint8Array[] = [];
  let size = 0;
  // Reading tells the client to go on, so the back end is not asked about that any more.
  headers.delete('expect');
  for await (const chunk of body.iterator({ destroyOnReturn: false })) {
    start.push(chunk);
    size += chunk.length;
    if (size > most) break;
  }
  if (size > most && !whole) return streamed(streamOf(chain(start, body)));
  const stored =
    size > most ? await spool(chain(start, body), response) : { size, read: () => start };
  if (!headers.has('trailer') || whole) headers.set('Content-Length', String(stored.size));
  return { intact: true, open: () => streamOf(stored.read()) };
}
