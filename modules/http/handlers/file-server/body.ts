import {
  HttpError,
  type FileInfo,
  type FileSystem,
  type HttpResponse,
  type OpenFile,
} from '../../../../sdk/index.ts';
import {
  cachedContent,
  MOST_CACHED_FILE_BYTES,
  readContent,
  readExactly,
} from '../../files/content.ts';
import { wait, type Steps } from '../../files/steps.ts';
import type { Range } from './ranges.ts';

const READ_BYTES = 512 * 1024;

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

export function* openBody(fileSystem: FileSystem, { path, info }: Found): Steps<Body> {
  const cached = cachedContent(fileSystem, path, info);
  if (cached) return cached;
  const file = yield* wait(fileSystem.open(path));
  const { size, version } = file.info;
  // What cannot be cached is not worth holding whole.
  const mostWhole = version === undefined ? READ_BYTES : MOST_CACHED_FILE_BYTES;
  if (size > mostWhole) return { info: file.info, file };
  try {
    return yield* readContent(fileSystem, path, file);
  } finally {
    yield* wait(file.close());
  }
}

/** Sends ranges of a body, and any bytes between them, in constant memory. */
export function* sendPieces(
  response: HttpResponse,
  { bytes, file }: Body,
  pieces: readonly (Range | Uint8Array)[],
): Steps<void> {
  for (const piece of pieces) {
    if (piece instanceof Uint8Array) response.write(piece);
    else if (bytes) response.write(bytes.subarray(piece.start, piece.start + piece.length));
    else if (file) {
      const end = piece.start + piece.length;
      for (let at = piece.start; at < end && !response.closed; at += READ_BYTES) {
        // The next part is read while the last one leaves.
        const chunk = yield* readExactly(file, at, Math.min(READ_BYTES, end - at));
        if (at > piece.start) yield response.drained();
        response.write(chunk);
      }
      yield response.drained();
    }
  }
  response.end();
}
