import type { Socket } from 'node:net';
import { finished, Writable, type Readable } from 'node:stream';
import {
  ByteCollector,
  type Logger,
  type UpstreamReceiver,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { limitReadAhead, pump } from '../../../../../../sdk/net/index.ts';
import { surviveFailedWrites } from '../../network/failed-writes.ts';
import { RecordReader, RecordType, stdinRecords } from './records.ts';
import { ScriptOutput } from './script-output.ts';

const MOST_STDERR_BYTES = 64 * 1024;
const CLOSED_EARLY =
  'it closed the connection before the script had ended; its own log may tell of a crash or a time limit';

function writeStdin(socket: Socket, body: Readable, fail: (error: unknown) => void): void {
  // The failure needs no note: an answer that is cut shows by its missing last record.
  surviveFailedWrites(socket);
  const stdin = new Writable({
    write(chunk: Buffer, _, done) {
      if (chunk.length === 0 || !socket.writable) done();
      else socket.write(stdinRecords(chunk), () => done());
    },
    final: (done) => (socket.writable ? socket.write(stdinRecords(), () => done()) : done()),
  });
  const unwatch = finished(body, (error) => error && fail(error));
  pump(body, [stdin]);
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
  { body, target }: UpstreamRequest,
  receiver: UpstreamReceiver,
  log: Logger | undefined,
): void {
  const records = new RecordReader();
  const stderr = log && new ByteCollector();
  let status = 0;
  /** Whether the back end has declared the end of standard output. */
  let isOutputOver = false;
  let isOver = false;
  const output = new ScriptOutput(
    {
      head(head) {
        status = head.status;
        receiver.head(head);
      },
      data: (piece) => void (receiver.data(piece) || socket.pause()),
    },
    target.method,
  );

  function fail(error: unknown): void {
    if (!isOver) receiver.fail(error);
    isOver = true;
    socket.destroy();
  }
  function finish(): void {
    output.end();
    isOver = true;
    receiver.end();
    socket.destroy();
  }
  function take(type: number, piece: Buffer): void {
    if (type === RecordType.end) finish();
    else if (type === RecordType.stderr) {
      stderr?.add(piece.subarray(0, MOST_STDERR_BYTES - stderr.size));
    } else if (type === RecordType.stdout) {
      isOutputOver = piece.length === 0;
      // A script that goes on writing after its response must not keep the client waiting.
      if (output.isWhole && !isOutputOver) finish();
      else output.read(piece);
    }
  }
  function guarded(step: () => void): void {
    try {
      step();
    } catch (error) {
      fail(error);
    }
  }
  function onGone(error: unknown): void {
    if (isOver) return;
    if (output.isWhole || isOutputOver) guarded(finish);
    else fail(error);
  }

  limitReadAhead(socket).on('data', (chunk: Buffer) =>
    guarded(() => {
      for (const [type, piece] of records.read(chunk)) if (!isOver) take(type, piece);
    }),
  );
  socket.on('error', onGone).once('close', () => {
    if (!isOver) onGone(new Error(CLOSED_EARLY));
    if (!log || !stderr?.size) return;
    log[status >= 400 ? 'error' : 'warn']('stderr', { body: stderr.bytes().toString() });
  });
  receiver.begin({
    resume: () => void socket.resume(),
    cancel() {
      isOver = true;
      socket.destroy();
    },
  });
  socket.write(body ? opening : Buffer.concat([opening, stdinRecords()]));
  if (body) writeStdin(socket, body, fail);
}
