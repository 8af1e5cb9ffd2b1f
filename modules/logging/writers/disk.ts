// A call to a disk that hangs keeps one of the four threads of libuv's pool, which also read the
// files that are served. So logs make one call at a time to each disk, and never take all threads.
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';

/** A device's number or, for a file that is not open yet, its folder. */
export type Disk = number | string;

/** Folders get fewer, since several may be on the one disk that hangs. */
const mostCallsFor = (disk: Disk) => (typeof disk === 'number' ? 3 : 2);
/** Sooner than a stop gives up on a log, since the exit after it must know. */
const HUNG_AFTER_MS = 1500;

/** By disk, the calls that wait for their turn. */
const waiting = new Map<Disk, (() => void)[]>();
const busy = new Set<Disk>();
const hung = new Set<Disk>();
const onHang = new Set<() => void>();

function startNext(): void {
  for (const [disk, calls] of waiting) {
    if (busy.size >= mostCallsFor(0)) return;
    if (busy.has(disk) || busy.size >= mostCallsFor(disk)) continue;
    busy.add(disk);
    calls.shift()?.();
    if (calls.length === 0) waiting.delete(disk);
  }
}

/** A normal exit waits for the pool's threads, which would be for ever. */
function exitAtOnce(status: number): void {
  if (process.platform === 'win32') return;
  const { DynamicLibrary } = Object(process.getBuiltinModule('node:ffi'));
  new DynamicLibrary(null).getFunction('_exit', { return: 'void', arguments: ['i32'] })(status);
}

/** Runs `calls`, which must use the disk one call at a time, when it is their turn. */
export async function onDisk<T>(disk: Disk, calls: () => Promise<T>): Promise<T> {
  await new Promise<void>((turn) => {
    waiting.getOrInsertComputed(disk, () => []).push(turn);
    startNext();
  });
  // Two checks, so that a thread that was busy gets to see the call's result in between.
  let checks = 0;
  const timer = setInterval(() => {
    if (++checks !== 2) return;
    if (hung.size === 0) process.on('exit', exitAtOnce);
    hung.add(disk);
    for (const notice of onHang) notice();
  }, HUNG_AFTER_MS / 2).unref();
  try {
    return await calls();
  } finally {
    clearInterval(timer);
    if (hung.delete(disk) && hung.size === 0) process.off('exit', exitAtOnce);
    busy.delete(disk);
    startNext();
  }
}

/** Waits for `work` unless `disk` hangs, or its calls cannot start because others do. */
export async function unlessHung(disk: Disk, work: Promise<unknown>): Promise<void> {
  const { promise, resolve } = Promise.withResolvers<void>();
  const notice = () => (hung.has(disk) || hung.size >= mostCallsFor(disk)) && resolve();
  onHang.add(notice);
  notice();
  await Promise.race([work, promise]).finally(() => onHang.delete(notice));
}

const writeSome = (descriptor: number, bytes: Buffer) =>
  new Promise<number>((resolve, reject) => {
    fs.write(descriptor, bytes, (error, written) => (error ? reject(error) : resolve(written)));
  });

/** Entries gather for this long after each write, which costs more than many of them do. */
const REST_MS = 5;

/** A regular file that is open for appending. */
export class DiskFile {
  descriptor: number;
  disk: Disk;
  /** Entries that have not been handed to the system yet. */
  protected unsent: string[] = [];
  #endsMidEntry = false;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor(descriptor: number, disk: Disk) {
    this.descriptor = descriptor;
    this.disk = disk;
  }

  async write(entries: readonly string[]): Promise<void> {
    this.unsent = [...entries];
    await this.inTurn(() => this.writeUnsent());
    await sleep(REST_MS);
  }

  writeAtExit(entries: readonly string[]): void {
    if (hung.has(this.disk)) return;
    fs.writeFileSync(this.descriptor, [...this.unsent.splice(0), ...entries].join(''));
  }

  /** Runs `calls` after all earlier ones for this file, which may have found it on another disk. */
  protected inTurn(calls: () => Promise<void>): Promise<void> {
    const turn = this.#lastTurn.then(() => onDisk(this.disk, calls));
    this.#lastTurn = turn.catch(() => undefined);
    return turn;
  }

  protected async writeUnsent(): Promise<void> {
    await this.append(this.unsent.length);
  }

  /** Writes the first `count` unsent entries, and resolves to their size. */
  protected async append(count: number): Promise<number> {
    const text = this.unsent.splice(0, count).join('');
    const bytes = Buffer.from(this.#endsMidEntry ? `\n${text}` : text);
    for (let written = 0; written < bytes.length;) {
      written += await writeSome(this.descriptor, bytes.subarray(written));
      this.#endsMidEntry = written < bytes.length;
    }
    return bytes.length;
  }
}
