import fs from 'node:fs';
import fsp from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';
import { messageOf, parseDuration } from '../../../../sdk/index.ts';
import { Backlog, Flow, reportTrouble } from '../../backlog.ts';
import { DiskFile, unlessHung } from '../disk.ts';
import { Pipe } from '../pipe.ts';
import { identityOf, standardStreamAt, type Stream } from '../standard-streams.ts';
import { backupName, tidyBackups } from './backups.ts';
import type { FileConfig } from './schema.ts';

const MINUTE_MS = 60_000;
const NOT_OPEN = -1;

const { O_APPEND, O_NOCTTY, O_NONBLOCK, O_RDWR, O_WRONLY } = fs.constants;
const open = promisify(fs.open);
const close = promisify(fs.close);
const fstat = promisify(fs.fstat);
const fchmod = promisify(fs.fchmod);
const statIfThere = (name: string) => fsp.stat(name).catch(() => undefined);

const octal = (text = '') => Number.parseInt(text, 8);
const fileMode = (config: FileConfig): number => octal(config.mode) || 0o600;

/** Whoever may read a folder must also be able to enter it. */
const enterable = (mode: number) => mode | ((mode & 0o444) >> 2);

async function inheritedMode(folder: string): Promise<number> {
  const stats = await statIfThere(folder);
  const parent = path.dirname(folder);
  return stats || parent === folder ? (stats?.mode ?? 0o700) & 0o777 : inheritedMode(parent);
}

async function folderMode(config: FileConfig, folder: string): Promise<number> {
  if (config.dir_mode === 'inherit') return enterable(await inheritedMode(folder));
  if (config.dir_mode === 'from_file') return enterable(fileMode(config));
  return octal(config.dir_mode) || 0o700;
}

function isRollingTime({ roll_minutes = [], roll_at = [], roll_local_time }: FileConfig): boolean {
  const now = new Date();
  const hour = roll_local_time ? now.getHours() : now.getUTCHours();
  const minute = roll_local_time ? now.getMinutes() : now.getUTCMinutes();
  const isNow = (time: string) => time.split(':').map(Number).join() === [hour, minute].join();
  return roll_minutes.includes(minute) || roll_at.some(isNow);
}

/** A FIFO that is also open for reading needs no reader yet, and outlasts one that restarts. */
function openDevice(name: string, stats: fs.Stats): Promise<number> {
  const flags = O_APPEND | O_NONBLOCK | O_NOCTTY;
  const forWriting = () => open(name, flags | O_WRONLY);
  return stats.isFIFO() ? open(name, flags | O_RDWR).catch(forWriting) : forWriting();
}

/** An open log file. All logs with its name share it, and it outlives reloads. */
export class LogFile extends DiskFile {
  readonly #name: string;
  readonly #backlog: Backlog;
  #config: FileConfig;
  /** Tells what is open from whatever has the name now. */
  #identity: string | undefined;
  /** Set if the name leads to a pipe or a device. `own` is set unless that is a standard stream. */
  #device: { stream: Stream; own?: Pipe } | undefined;
  /** What a link leads to, such as /dev/stdout, is never rolled. */
  #isLink = false;
  /** Set once another process of this server writes the file too, and rolls it. */
  #isGuest = false;
  #size = 0;
  #rolledAt = Date.now();
  #clock: NodeJS.Timeout | undefined;
  #tidying: Promise<void> = Promise.resolve();
  #opening: Promise<void> | undefined;
  readonly #openedFor = new WeakSet<AbortSignal>();

  constructor(name: string, config: FileConfig) {
    super(NOT_OPEN, path.dirname(name));
    this.#name = name;
    this.#config = config;
    this.#backlog = new Backlog(new Flow('file', name), this);
  }

  static at = (name: string, config: FileConfig) => () => new LogFile(name, config);

  static close = async (file: LogFile): Promise<void> => {
    clearTimeout(file.#clock);
    // Behind thousands of other files it may seem to have stalled on a disk that works.
    if (file.#backlog.flow.stalled)
      await unlessHung(
        file.disk,
        file.inTurn(async () => {}),
      );
    await file.#backlog.close();
    await (file.#device?.own?.close() ?? file.#device?.stream.flow.settled());
    const released = file.inTurn(() => file.#use(NOT_OPEN));
    await unlessHung(file.disk, Promise.all([released, file.#tidying]));
  };

  /**
   * Opens whatever has the name now, so that a reload follows a file that logrotate has moved. On a
   * disk that hangs, that is left to finish later. It is done once for each `load` of a config.
   */
  async reopen(load: AbortSignal): Promise<void> {
    if (this.#openedFor.has(load)) return;
    this.#openedFor.add(load);
    this.#opening ??= this.inTurn(() => this.#open()).finally(() => (this.#opening = undefined));
    return unlessHung(this.disk, this.#opening);
  }

  configure(config: FileConfig): void {
    const isNewMode = config.mode !== this.#config.mode;
    this.#config = config;
    if (isNewMode)
      this.#inBackground('cannot set the mode of the log file', () => this.#applyMode());
    clearTimeout(this.#clock);
    if (config.roll_minutes?.length || config.roll_at?.length) this.#watchClock();
  }

  /** From now on this process never rolls the file, and writes to whatever has its name. */
  yieldRolling(): void {
    this.#isGuest = true;
    this.configure({ ...this.#config, roll: false });
  }

  add(entries: readonly string[]): void {
    (this.#device?.stream ?? this.#backlog).write(entries);
  }

  protected override async writeUnsent(): Promise<void> {
    if (this.descriptor === NOT_OPEN || this.#isGuest) await this.#open();
    if (this.#device) return this.#device.stream.write(this.unsent.splice(0));
    const { roll, roll_size_mb, roll_interval } = this.#config;
    if (Date.now() - this.#rolledAt >= parseDuration(roll_interval, Infinity))
      await this.#roll('time');
    const limit = roll === false || this.#isLink ? Infinity : (roll_size_mb || 100) * 2 ** 20;
    while (this.unsent.length > 0) {
      let room = limit - this.#size;
      const fitting = this.unsent.findIndex((entry) => (room -= Buffer.byteLength(entry)) < 0);
      if (fitting === 0 && this.#size > 0) await this.#roll('size');
      else this.#size += await this.append(fitting < 0 ? Infinity : fitting || 1);
    }
  }

  async #open(): Promise<void> {
    const name = this.#name;
    let stats = await statIfThere(name);
    if (!stats || identityOf(stats) !== this.#identity) {
      const before = this.#device?.own;
      if (stats && !stats.isFile() && !stats.isDirectory()) await this.#openDevice(stats);
      else stats = await this.#openRegular();
      this.#identity = identityOf(stats);
      void before?.close();
    }
    this.#size = stats.size;
    await this.#applyMode();
  }

  async #openDevice(stats: fs.Stats): Promise<void> {
    const standard = standardStreamAt(stats);
    if (standard) this.#device = { stream: standard };
    else {
      const own = new Pipe(this.#name, await openDevice(this.#name, stats));
      this.#device = { stream: own, own };
    }
    await this.#use(NOT_OPEN);
  }

  async #openRegular(): Promise<fs.Stats> {
    const name = this.#name;
    const folder = path.dirname(name);
    await fsp.mkdir(folder, { recursive: true, mode: await folderMode(this.#config, folder) });
    await this.#use(await open(name, 'a', fileMode(this.#config)));
    this.#device = undefined;
    this.#isLink = !(await fsp.lstat(name)).isFile();
    const stats = await fstat(this.descriptor);
    this.disk = stats.dev;
    return stats;
  }

  async #use(descriptor: number): Promise<void> {
    const before = this.descriptor;
    this.descriptor = descriptor;
    if (before !== NOT_OPEN) await close(before);
  }

  async #roll(reason: 'size' | 'time'): Promise<void> {
    const name = this.#name;
    const config = this.#config;
    if (config.roll === false || this.#isLink || this.#device || this.#size === 0) return;
    this.#rolledAt = Date.now();
    // After a failure too, so that it is tried again at the next limit and not at every entry.
    this.#size = 0;
    const failed = this.#reporter('cannot roll the log file');
    try {
      if (await statIfThere(name)) await fsp.rename(name, await backupName(name, reason, config));
      await this.#open();
    } catch (error) {
      failed(error);
    }
    this.#tidying = this.#tidying.then(() => tidyBackups(name, config, this.disk)).catch(failed);
  }

  #watchClock(): void {
    const tick = () => {
      if (isRollingTime(this.#config))
        this.#inBackground('cannot roll the log file', () => this.#roll('time'));
      this.#watchClock();
    };
    // A little late, because a timer may fire a little early.
    this.#clock = setTimeout(tick, MINUTE_MS - (Date.now() % MINUTE_MS) + 20).unref();
  }

  /** The umask has had its say on a new file, and an old one may have any mode. */
  async #applyMode(): Promise<void> {
    if (this.descriptor === NOT_OPEN || this.#isLink || !this.#config.mode) return;
    const mode = fileMode(this.#config);
    const present = (await fstat(this.descriptor)).mode & 0o7777;
    if (present !== mode) await fchmod(this.descriptor, mode);
  }

  #inBackground(failure: string, calls: () => Promise<void>): void {
    this.inTurn(calls).catch(this.#reporter(failure));
  }

  #reporter(message: string) {
    return (error: unknown) =>
      reportTrouble('error', message, { file: this.#name, error: messageOf(error) });
  }
}
