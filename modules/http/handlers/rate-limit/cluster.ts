// Distributed limits. Each server writes a report of its own events to the storage and reads those
// of the others, both in the background: a request is judged by what is in memory.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, timerDelay, type Logger, type Storage } from '../../../../sdk/index.ts';
import { digestOf, MOST_REPORT_BYTES, Report, writeReport } from './report.ts';
import type { Group, Zone } from './zone.ts';

/** Caddy's plugin has `rate_limit/instances`, and would log an error for each of our reports there. */
const FOLDER = 'rate_limit/reports';
const MOST_REPORTS = 256;
const MOST_BYTES_OF_ALL = 4 * MOST_REPORT_BYTES;
/** How long a start waits for the first read, and a stop for the last write. */
const PATIENCE_MS = 1000;
const SLOW_MS = 10_000;

/** How one handler shares its counts. Times are in milliseconds. */
export interface Sharing {
  readonly storage: Storage;
  /** The same for handlers whose storage has the same config. */
  readonly storageKey: string;
  readonly readInterval: number;
  readonly writeInterval: number;
  readonly purgeAge: number;
}

type NamedZones = readonly { readonly name: string; readonly zone: Zone }[];

/** Work that is repeated, never twice at once, and whose failure is logged once until it works again. */
class Repeated {
  readonly #work: () => Promise<void>;
  readonly #what: string;
  readonly #log: Logger;
  #timer: NodeJS.Timeout | undefined;
  #interval = Infinity;
  #running: Promise<void> | undefined;
  #isFailing = false;

  constructor(what: string, log: Logger, work: () => Promise<void>) {
    [this.#what, this.#log, this.#work] = [what, log, work];
  }

  /** Never, for `Infinity`. */
  every(interval: number): void {
    if (interval === this.#interval) return;
    this.#interval = interval;
    clearInterval(this.#timer);
    if (interval < Infinity)
      this.#timer = setInterval(() => this.#tick(), timerDelay(interval)).unref();
  }

  /** Runs it from the start, after any run that is under way, but waits for a short while only. */
  async runNow(): Promise<void> {
    const done = Promise.resolve(this.#running).then(() => (this.#tick(), this.#running));
    await Promise.race([done, sleep(PATIENCE_MS, undefined, { ref: false })]);
  }

  #tick(): void {
    this.#running ??= this.#run().finally(() => (this.#running = undefined));
  }

  async #run(): Promise<void> {
    const slow = setTimeout(() => this.#fail('the storage does not answer'), SLOW_MS).unref();
    try {
      await this.#work();
      if (this.#isFailing) this.#log.info(`${this.#what} works again`);
      this.#isFailing = false;
    } catch (error) {
      this.#fail(messageOf(error));
    } finally {
      clearTimeout(slow);
    }
  }

  #fail(error: string): void {
    if (!this.#isFailing) this.#log.error(`${this.#what} failed`, { error });
    this.#isFailing = true;
  }
}

/** The exchange of reports through one storage, for all handlers that use it. */
class Exchange {
  readonly reading: Repeated;
  readonly writing: Repeated;
  readonly #ownKey: string;
  #storage: Storage;
  #purgeAge = Infinity;
  #reports = new Map<string, Report>();
  #readAt = -Infinity;
  #isStored = false;

  constructor(storage: Storage, ownKey: string, log: Logger, zones: () => Map<string, Zone>) {
    [this.#storage, this.#ownKey] = [storage, ownKey];
    this.reading = new Repeated("reading other servers' counts", log, () => this.#read());
    this.writing = new Repeated("writing this server's counts", log, () => this.#write(zones()));
  }

  /** The storage of the newest handler is used, and the shortest of each time. */
  configure(members: readonly Sharing[]): void {
    const least = (name: 'readInterval' | 'writeInterval' | 'purgeAge') =>
      members.reduce((best, member) => Math.min(best, member[name]), Infinity);
    this.#storage = members.at(-1)?.storage ?? this.#storage;
    this.#purgeAge = least('purgeAge');
    this.reading.every(least('readInterval'));
    this.writing.every(least('writeInterval'));
  }

  groupsOf(zone: string, key: string): Group[] {
    if (this.#reports.size === 0) return [];
    const digest = digestOf(zone, key);
    const groups = [...this.#reports.values()].flatMap((report) => report.groupsOf(digest));
    return groups.sort((a, b) => b.time - a.time);
  }

  async #write(zones: ReadonlyMap<string, Zone>): Promise<void> {
    const report = await writeReport(zones);
    if (report) await this.#storage.store(this.#ownKey, report);
    else if (this.#isStored) await this.#storage.delete(this.#ownKey);
    this.#isStored = report !== undefined;
  }

  /** What cannot be read stays as it was last seen, and does not keep the rest from being read. */
  async #read(): Promise<void> {
    const startedAt = performance.now();
    const all = (await this.#storage.list(FOLDER)).filter((key) => key !== this.#ownKey);
    const keys = all.slice(0, MOST_REPORTS);
    const mostBytes = Math.min(MOST_REPORT_BYTES, MOST_BYTES_OF_ALL / keys.length);
    const reports = new Map<string, Report>();
    let problem =
      all.length > keys.length ? `more than ${MOST_REPORTS} servers share the storage` : '';
    for (const key of keys) {
      const report = await this.#load(key, mostBytes).catch((error: unknown) => {
        problem = `${key}: ${messageOf(error)}`;
        return this.#reports.get(key);
      });
      if (report) reports.set(key, report);
    }
    [this.#reports, this.#readAt] = [reports, startedAt];
    if (problem) throw new Error(problem);
  }

  async #load(key: string, mostBytes: number): Promise<Report | undefined> {
    const bytes = await this.#storage.load(key);
    if (!bytes) return undefined;
    let report = new Report(bytes, mostBytes);
    const known = this.#reports.get(key);
    if (known?.written === report.written) report = known;
    else {
      // It was not there at the last read, so it is no older than that, whatever its clock says.
      report.time = Math.max(report.time, this.#readAt);
      await report.index();
    }
    if (performance.now() - report.time <= Math.min(report.lasts, this.#purgeAge)) return report;
    await this.#storage.delete(key);
    return undefined;
  }
}

/** This server's part in every cluster that its handlers belong to. It outlives reloads. */
export class Cluster {
  /** New for each process, so that after a restart the old report counts like another server's. */
  readonly #ownKey = `${FOLDER}/${randomUUID()}`;
  readonly #log: Logger;
  readonly #members = new Map<Sharing, NamedZones>();
  readonly #exchanges = new Map<string, Exchange>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** A handler's link to the cluster, from `join` to `leave`. */
  member(sharing: Sharing, zones: NamedZones) {
    const { storage, storageKey } = sharing;
    const fellows = () =>
      [...this.#members.keys()].filter((each) => each.storageKey === storageKey);
    return {
      elsewhere: (zone: string, key: string) =>
        this.#exchanges.get(storageKey)?.groupsOf(zone, key),
      join: async () => {
        const present = this.#exchanges.get(storageKey);
        const exchange =
          present ?? new Exchange(storage, this.#ownKey, this.#log, () => this.#zones());
        this.#exchanges.set(storageKey, exchange);
        this.#members.set(sharing, zones);
        exchange.configure(fellows());
        if (!present) await exchange.reading.runNow();
      },
      leave: async () => {
        const exchange = this.#exchanges.get(storageKey);
        if (fellows().length === 1) await exchange?.writing.runNow();
        this.#members.delete(sharing);
        const rest = fellows();
        exchange?.configure(rest);
        if (rest.length === 0) this.#exchanges.delete(storageKey);
      },
    };
  }

  /** Every storage gets all zones, since two configs may well name the same one. */
  #zones(): Map<string, Zone> {
    return new Map([...this.#members.values()].flat().map(({ name, zone }) => [name, zone]));
  }
}
