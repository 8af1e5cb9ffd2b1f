import fs from 'node:fs';
import path from 'node:path';
import { messageOf, parseDuration } from '../../../../sdk/index.ts';
import { reportTrouble } from '../streams.ts';
import { backupName, tidyBackups } from './backups.ts';
import { fileMode, folderMode } from './modes.ts';
import type { FileConfig } from './schema.ts';

const MINUTE_MS = 60_000;

function isRollingTime({ roll_minutes = [], roll_at = [], roll_local_time }: FileConfig): boolean {
  const now = new Date();
  const hour = roll_local_time ? now.getHours() : now.getUTCHours();
  const minute = roll_local_time ? now.getMinutes() : now.getUTCMinutes();
  const isNow = (time: string) => time.split(':').map(Number).join() === [hour, minute].join();
  return roll_minutes.includes(minute) || roll_at.some(isNow);
}

/** An open log file. All logs with its name share it, and it outlives reloads. */
export class LogFile {
  readonly #name: string;
  #config: FileConfig;
  #descriptor: number | undefined;
  /** Devices and pipes, such as /dev/stdout, are never rolled. */
  #isRegular = false;
  #size = 0;
  #rolledAt = Date.now();
  #clock: NodeJS.Timeout | undefined;
  #tidying: Promise<void> = Promise.resolve();
  #entriesLost = 0;
  #endsMidEntry = false;

  constructor(name: string, config: FileConfig) {
    this.#name = name;
    this.#config = config;
  }

  static at = (name: string, config: FileConfig) => () => new LogFile(name, config);

  static close = (file: LogFile): Promise<void> => {
    clearTimeout(file.#clock);
    file.#release();
    return file.#tidying;
  };

  /** Opens whatever has the name now, so that a reload follows a file that logrotate has moved. */
  open(): number {
    const config = this.#config;
    const folder = path.dirname(this.#name);
    fs.mkdirSync(folder, { recursive: true, mode: folderMode(config, folder) });
    const descriptor = fs.openSync(this.#name, 'a', fileMode(config));
    const stats = fs.fstatSync(descriptor);
    this.#release();
    this.#descriptor = descriptor;
    this.#isRegular = fs.lstatSync(this.#name).isFile();
    this.#size = stats.size;
    this.#applyMode();
    return descriptor;
  }

  configure(config: FileConfig): void {
    this.#config = config;
    this.#applyMode();
    clearTimeout(this.#clock);
    if (config.roll_minutes?.length || config.roll_at?.length) this.#watchClock();
  }

  write(entries: readonly string[]): void {
    const bytes = Buffer.from((this.#endsMidEntry ? '\n' : '') + entries.join(''));
    const { roll_size_mb, roll_interval } = this.#config;
    if (this.#size + bytes.length > (roll_size_mb || 100) * 2 ** 20) this.#roll('size');
    else if (Date.now() - this.#rolledAt >= parseDuration(roll_interval, Infinity))
      this.#roll('time');
    let written = 0;
    try {
      const descriptor = this.#descriptor ?? this.open();
      while (written < bytes.length) written += fs.writeSync(descriptor, bytes, written);
      if (this.#entriesLost > 0) {
        this.#report('info', 'the log file is written again', { entries_lost: this.#entriesLost });
      }
      this.#entriesLost = 0;
    } catch (error) {
      if (this.#entriesLost === 0) {
        this.#report('error', 'cannot write the log file', { error: messageOf(error) });
      }
      this.#entriesLost += entries.length;
    }
    this.#size += written;
    if (written > 0) this.#endsMidEntry = written < bytes.length;
  }

  #roll(reason: 'size' | 'time'): void {
    const config = this.#config;
    if (config.roll === false || !this.#isRegular || this.#size === 0) return;
    this.#rolledAt = Date.now();
    // After a failure too, so that it is tried again at the next limit and not at every entry.
    this.#size = 0;
    const failed = (error: unknown) =>
      this.#report('error', 'cannot roll the log file', { error: messageOf(error) });
    try {
      if (fs.existsSync(this.#name))
        fs.renameSync(this.#name, backupName(this.#name, reason, config));
      this.#release();
      this.open();
    } catch (error) {
      failed(error);
    }
    this.#tidying = this.#tidying.then(() => tidyBackups(this.#name, config)).catch(failed);
  }

  #watchClock(): void {
    const tick = () => {
      if (isRollingTime(this.#config)) this.#roll('time');
      this.#watchClock();
    };
    // A little late, because a timer may fire a little early.
    this.#clock = setTimeout(tick, MINUTE_MS - (Date.now() % MINUTE_MS) + 20).unref();
  }

  /** The umask has had its say on a new file, and an old one may have any mode. */
  #applyMode(): void {
    if (this.#descriptor === undefined || !this.#isRegular || !this.#config.mode) return;
    const mode = fileMode(this.#config);
    const present = fs.fstatSync(this.#descriptor).mode & 0o7777;
    if (present !== mode) fs.fchmodSync(this.#descriptor, mode);
  }

  #release(): void {
    if (this.#descriptor !== undefined) fs.closeSync(this.#descriptor);
    this.#descriptor = undefined;
  }

  #report(level: 'info' | 'error', message: string, fields: object): void {
    reportTrouble(level, message, { file: this.#name, ...fields });
  }
}
