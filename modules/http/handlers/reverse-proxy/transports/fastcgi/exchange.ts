import type { Socket } from 'node:net';
import { finished, type Readable } from 'node:stream';
import type { Logger, UpstreamReceiver } from '../../../../../../sdk/index.ts';
import { surviveFailedWrites } from '../../network/failed-writes.ts';
import { CgiHeadReader } from './cgi-head.ts';
import { RecordReader, RecordType, stdinRecords } from './records.ts';

const MOST_STDERR_LENGTH = 64 * 1024;

function writeStdin(socket: Socket, body: Readable, fail: (error: unknown) => void): void {
  // The failure needs no note: an answer that is cut shows by its missing last record.
  surviveFailedWrites(socket);
  const unwatch = finished(body, (error) => (error ? fail(error) : socket.write(stdinRecords())));
  body.on('data', (chunk: Uint8Array) => {
    if (chunk.length > 0 && !socket.write(stdinRecords(chunk))) body.pause();
  });
  socket.on('drain', () => body.resume());
  socket.once('close', () => {
    unwatch();
    body.destroy();
  });
}

/**
 * Runs one request on a fresh connection. `opening` holds its parameters. What the script writes to
 * standard error goes to `log`, if there is one.
 */
export function exchange(
  socket: Socket,
  opening: Buffer,
  body: Readable | undefined,
  receiver: UpstreamReceiver,
  log: Logger | undefined,
): void {
  const records = new RecordReader();
  let headReader: CgiHeadReader | undefined = new CgiHeadReader();
  let status = 0;
  let stderr = '';
  let ended = false;

  function fail(error: unknown): void {
    if (!ended) receiver.fail(error);
    socket.destroy();
  }
  function takeOutput(piece: Buffer): void {
    if (!headReader) return void (piece.length === 0 || receiver.data(piece) || socket.pause());
    const [head, rest] = headReader.read(piece) ?? [];
    if (!head || !rest) return;
    headReader = undefined;
    status = head.status;
    receiver.head(head);
    takeOutput(rest);
  }
  function take(chunk: Buffer): void {
    for (const [type, piece] of records.read(chunk)) {
      if (type === RecordType.stdout) takeOutput(piece);
      if (type === RecordType.stderr && stderr.length < MOST_STDERR_LENGTH) stderr += piece;
      if (type !== RecordType.end) continue;
      if (headReader) throw new Error('it ended the request without an answer');
      ended = true;
      receiver.end();
      return void socket.destroy();
    }
  }

  socket.on('data', (chunk: Buffer) => {
    try {
      take(chunk);
    } catch (error) {
      fail(error);
    }
  });
  socket.on('error', fail).once('close', () => {
    if (!ended) fail(new Error('it closed the connection early'));
    if (stderr) log?.[status >= 400 ? 'error' : 'warn']('stderr', { body: stderr });
  });
  receiver.begin({ resume: () => void socket.resume(), cancel: () => void socket.destroy() });
  socket.write(body ? opening : Buffer.concat([opening, stdinRecords()]));
  if (body) writeStdin(socket, body, fail);
}
