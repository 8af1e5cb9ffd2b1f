// A session's process on Linux, with real pipes or a real terminal. Node's own pipes are sockets, on
// which `> /dev/stderr` fails, and it cannot make a terminal; both come from the C library.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { DynamicLibrary } from 'node:ffi';
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { PassThrough, type Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { ReadStream } from 'node:tty';
import { limitReadAhead } from 'tsddy/sdk/net';
import type { WindowSize } from './channel.ts';

const { O_RDWR, O_NOCTTY, O_NONBLOCK } = constants;
const O_CLOEXEC = 0o2_000_000;
const [CLOSE_RANGE, CLOSE_RANGE_CLOEXEC] = [436n, 4n];
const TIOCSWINSZ = 0x54_14n;
/** How often input is offered again to a terminal that is full. */
const RETRY_MS = 20;
/** More than a terminal holds. It stops at that, since a background job may go on writing. */
const LAST_OUTPUT = 128 * 1024;

interface Launch {
  readonly program: string;
  readonly args: string[];
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
}

export interface Process {
  /** Standard output, and standard error if that is apart. */
  readonly outputs: Readable[];
  /** Rejects if it could not be started. */
  readonly exited: Promise<number | NodeJS.Signals>;
  /** Never rejects. What the process no longer reads is dropped. */
  feed(input: AsyncIterable<Buffer>): Promise<void>;
  signal(name: NodeJS.Signals): void;
  resize?(size: WindowSize): void;
  /** Nobody wants its standard output any more. */
  closeOutput(): void;
  /** Its client has gone. */
  hangUp(): void;
}

let libc: DynamicLibrary | undefined;

function openLibc(): DynamicLibrary {
  // The warning that the module is experimental would break a log of JSON lines.
  const { emitWarning } = process;
  process.emitWarning = () => undefined;
  try {
    return new (process.getBuiltinModule('node:ffi').DynamicLibrary)(null);
  } finally {
    process.emitWarning = emitWarning;
  }
}

/**
 * Calls a function that returns -1 if it fails. A descriptor is opened and closed either here or by
 * `node:fs`, never by both, because a worker keeps a list of the latter and closes them when it ends.
 */
function call(name: string, ...args: (number | bigint | NodeJS.ArrayBufferView)[]): number {
  const types = args.map((arg) =>
    typeof arg === 'number' ? 'int32' : typeof arg === 'bigint' ? 'uint64' : 'pointer',
  );
  const native = (libc ??= openLibc()).getFunction(name, { return: 'int32', arguments: types });
  const result = Number(Reflect.apply(native, undefined, args));
  if (result < 0) throw new Error(`${name} failed`);
  return result;
}

/** In a session of its own, so that signals reach its children and never the server. */
function start({ program, args, cwd, env }: Launch, stdio: number[]) {
  try {
    // What the server has inherited, such as a listening socket, must not be passed on.
    call('syscall', CLOSE_RANGE, 3n, 0xff_ff_ff_ffn, CLOSE_RANGE_CLOEXEC);
  } catch {
    // Linux before 5.11 lacks it. There, Node has done the same for the low numbers.
  }
  const child = spawn(program, args, { cwd, env, stdio, detached: true });
  child.unref();
  return {
    exited: once(child, 'exit').then(([status, signal]) => status ?? signal),
    signal(name: NodeJS.Signals) {
      // After its end, the number may be another's.
      if (!child.pid || child.exitCode !== null || child.signalCode !== null) return;
      try {
        process.kill(-child.pid, name);
      } catch {
        // It has just ended, or has become another user.
      }
    },
  };
}

export function startWithPipes(launch: Launch): Process {
  using theirs = new DisposableStack();
  using onFailure = new DisposableStack();
  const stdio: number[] = [];
  function pipe(writable: boolean): Socket {
    const ends = new Int32Array(2);
    call('pipe2', ends, O_CLOEXEC);
    const [fd = -1, other = -1] = writable ? ends.reverse() : ends;
    stdio.push(theirs.adopt(other, () => call('close', other)));
    const socket = new Socket({ fd, writable, readable: !writable }).on('error', () => undefined);
    return onFailure.adopt(socket, () => socket.destroy());
  }
  const stdin = pipe(true);
  const [stdout, stderr] = [limitReadAhead(pipe(false)), limitReadAhead(pipe(false))];
  const child = start(launch, stdio);
  const pipes = onFailure.move();
  return {
    ...child,
    outputs: [stdout, stderr],
    async feed(input) {
      for await (const chunk of input) await new Promise((resolve) => stdin.write(chunk, resolve));
      stdin.end();
    },
    closeOutput: () => stdout.destroy(),
    hangUp() {
      child.signal('SIGHUP');
      pipes.dispose();
    },
  };
}

/** How many bytes a read or write has moved; none if it would have to wait, or cannot be done. */
function moved(transfer: () => number): number {
  try {
    return transfer();
  } catch {
    return 0;
  }
}

function openTerminal(resources: DisposableStack) {
  const fd = call('posix_openpt', O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC);
  // It owns the descriptor. It only reads, because its writes would block the thread.
  const master = resources.adopt(new ReadStream(fd), (stream) => stream.destroy());
  const buffer = Buffer.alloc(64);
  call('unlockpt', fd);
  call('ptsname_r', fd, buffer, BigInt(buffer.length));
  const name = buffer.toString('latin1', 0, buffer.indexOf(0));
  // Held open to the end, since Node drops unread output when the other side hangs up.
  const slave = resources.adopt(openSync(name, O_RDWR | O_NOCTTY), closeSync);
  return { fd, master, name, slave };
}

export function startInTerminal(launch: Launch, size: WindowSize): Process {
  using onFailure = new DisposableStack();
  const { fd, master, name, slave } = openTerminal(onFailure);
  function resize({ rows, cols }: WindowSize): void {
    if (!master.destroyed) call('ioctl', fd, TIOCSWINSZ, Uint16Array.of(rows, cols, 0, 0));
  }
  resize(size);
  // The first terminal that the leader of a session opens becomes its controlling one.
  const args = ['-c', 'exec "$@" <>"$0" >&0 2>&0', name, launch.program, ...launch.args];
  const env = { ...launch.env, SSH_TTY: name };
  const child = start({ ...launch, program: '/bin/sh', args, env }, [slave, slave, slave]);
  const terminal = onFailure.move();
  const output = new PassThrough({ highWaterMark: 0 });
  master.on('error', () => undefined).pipe(output, { end: false });

  function finish(): void {
    master.unpipe(output);
    const [buffered, rest] = [master.read(), Buffer.allocUnsafe(LAST_OUTPUT)];
    if (buffered) output.write(buffered);
    let length = 0;
    for (let count = 1; count > 0 && !master.destroyed; length += count) {
      count = moved(() => readSync(fd, rest.subarray(length)));
    }
    output.end(rest.subarray(0, length));
    terminal.dispose();
  }

  function hangUp(): void {
    child.signal('SIGHUP');
    terminal.dispose();
  }

  return {
    signal: child.signal,
    exited: child.exited.finally(finish),
    outputs: [output],
    resize,
    async feed(input) {
      for await (let chunk of input) {
        while (chunk.length > 0 && !master.destroyed) {
          chunk = chunk.subarray(moved(() => writeSync(fd, chunk)));
          if (chunk.length > 0) await sleep(RETRY_MS);
        }
      }
    },
    // A terminal cannot be closed in one direction.
    closeOutput: hangUp,
    hangUp,
  };
}
