import {
  HttpError,
  shareThread,
  type ByteRange,
  type FileInfo,
  type FileSystem,
  type HttpResponse,
  type OpenFile,
  type WorkOwner,
} from '../../../../sdk/index.ts';
import {
  borrow,
  cachedContent,
  readContent,
  readExactly,
  sharedContent,
} from '../../files/content.ts';
import { countGarbage, SMALL_BYTES } from '../../files/memory.ts';
import { wait, type Steps } from '../../files/steps.ts';

/** A client that keeps a part waiting for longer counts as slow. */
const SLOW_MS = 50;
/** Only so many clients at a time get large parts. */
const MOST_LARGE_PARTS = 8;
const LARGE_PART_BYTES = 512 * 1024;
const FEW_PARTS = 16;
let partsUnderWay = 0;
let largeParts = 0;

/**
 * How much to read for a client that has taken `streak` bytes since it was last slow. That is also
 * what it leaves here if it stops reading.
 */
function partSize(streak: number): number {
  if (streak < 64 * 1024) return 16 * 1024;
  // Socket buffers take the first megabytes at once, however slow the client is.
  if (streak < 4 * 1024 * 1024) return (partsUnderWay < FEW_PARTS ? 64 : 32) * 1024;
  return largeParts < MOST_LARGE_PARTS ? LARGE_PART_BYTES : 64 * 1024;
}

/** A file that has been looked up. */
export interface Found {
  readonly path: string;
  readonly info: FileInfo;
}

/** A file that is ready to be sent: in memory, or open until its user closes it. */
export interface Body {
  readonly info: FileInfo;
  readonly bytes?: Uint8Array;
  readonly file?: OpenFile;
}

const STATUS_BY_CODE = new Map([
  ['ENOENT', 404],
  ['ENOTDIR', 404],
  ['EISDIR', 404],
  ['EACCES', 403],
  ['EPERM', 403],
  ['EMFILE', 503],
  ['ENFILE', 503],
]);

/** What a failure of the file system means to the client. */
export const fileError = (error: unknown): HttpError =>
  HttpError.from(error, STATUS_BY_CODE.get(Object(error).code) ?? 500);

/** A file that is not small is sent from memory only while few such are. */
export function* openBody(
  fileSystem: FileSystem,
  { path, info }: Found,
  response: HttpResponse,
): Steps<Body> {
  if (info.size > SMALL_BYTES) {
    const content = yield* sharedContent(fileSystem, path, info);
    const giveBack = content && borrow(content);
    if (giveBack) {
      response.onClose(giveBack);
      return content;
    }
  } else {
    const content = cachedContent(fileSystem, path, info);
    if (content) return content;
  }
  const file = yield* wait(fileSystem.open(path));
  if (file.info.size > SMALL_BYTES) return { info: file.info, file };
  try {
    return yield* readContent(fileSystem, path, file);
  } finally {
    yield* wait(file.close());
  }
}

/** No part is read before the one before it has left. */
function* sendRange(response: HttpResponse, file: OpenFile, range: ByteRange, owner: WorkOwner) {
  const end = range.start + range.length;
  let streak = 0;
  for (let at = range.start; at < end && !response.closed && !response.ended;) {
    const length = Math.min(partSize(streak), end - at);
    const isLarge = length > SMALL_BYTES;
    countGarbage(length);
    partsUnderWay++;
    if (isLarge) largeParts++;
    try {
      response.write(yield* readExactly(file, at, length));
      const start = performance.now();
      yield response.drained();
      streak = performance.now() - start < SLOW_MS ? streak + length : 0;
    } finally {
      partsUnderWay--;
      if (isLarge) largeParts--;
    }
    at += length;
    if (at < end) yield* wait(shareThread(owner));
  }
}

/** Sends ranges of a body, and any bytes between them, in constant memory. */
export function* sendPieces(
  response: HttpResponse,
  { bytes, file }: Body,
  pieces: readonly (ByteRange | Uint8Array)[],
  owner: WorkOwner,
): Steps<void> {
  for (const piece of pieces) {
    if (piece instanceof Uint8Array) response.write(piece);
    else if (bytes) response.write(bytes.subarray(piece.start, piece.start + piece.length));
    else if (file) yield* sendRange(response, file, piece, owner);
  }
  response.end();
}
