import { isIP, SocketAddress } from 'node:net';
import { LRUCache } from 'lru-cache';
import { Reader } from 'mmdb-lib';
import { Broadcast, plainAddress, type Logger } from 'tsddy/sdk';
import { readDatabase, stampOf } from './file.ts';

const CHECK_INTERVAL = 1000;
const CACHED_VALUES = 2000;

/** What is read of a record. A database has only some of it. */
export interface Place {
  readonly country?: { readonly iso_code?: string };
  readonly subdivisions?: readonly { readonly iso_code?: string }[];
  readonly location?: { readonly metro_code?: number };
  readonly autonomous_system_number?: number;
}

/** One database file. The main thread reads it, and all threads search the same memory. */
export class Database {
  readonly memory = new Broadcast<SharedArrayBuffer>();
  readonly #file: string;
  readonly #log: Logger;
  /** Keyed weakly, so that a thread which gets no requests does not hold on to a replaced file. */
  readonly #readers = new WeakMap<SharedArrayBuffer, Reader<object>>();
  /** Of the file as it was last read, be it good or damaged. */
  #stamp?: string;
  /** The stamp of the last file that an error was logged for. */
  #reported?: string;
  #timer?: NodeJS.Timeout;
  #isClosed = false;

  constructor(file: string, log: Logger) {
    this.#file = file;
    this.#log = log.with({ path: file });
  }

  /** Such as `GeoLite2-City`. */
  get type(): string {
    return this.#reader().metadata.databaseType;
  }

  /** What is known of an IP address, which may be nothing. Undefined for any other text. */
  find(client: string): Place | undefined {
    const family = isIP(client);
    if (family === 0) return undefined;
    // This drops a zone, and gives an IPv4 address inside an IPv6 one a single spelling.
    const address =
      family === 4
        ? client
        : plainAddress(new SocketAddress({ address: client, family: 'ipv6' }).address);
    const reader = this.#reader();
    if (reader.metadata.ipVersion === 4 && address.includes(':')) return {};
    return reader.get(address) ?? {};
  }

  /** Reads the file if it has changed. It rejects only if there is no earlier one to go on with. */
  async open(): Promise<void> {
    if (this.memory.value) await this.#refresh();
    else await this.#read(await stampOf(this.#file));
  }

  /** Follows the file from now on. Asking the path, unlike events, sees swapped links and mounts. */
  watch(): void {
    if (this.#timer) return;
    let previous = this.#stamp;
    const check = async () => {
      const stamp = await stampOf(this.#file);
      // A file that has changed since the last look may still be being written.
      if (stamp === previous) await this.#refresh();
      previous = stamp;
      if (!this.#isClosed) this.#timer?.refresh();
    };
    this.#timer = setTimeout(check, CHECK_INTERVAL).unref();
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #reader(): Reader<object> {
    const memory = this.memory.value;
    if (!memory) throw new Error(`the database ${this.#file} has not been read`);
    return this.#readers.getOrInsertComputed(
      memory,
      () => new Reader(Buffer.from(memory), { cache: new LRUCache({ max: CACHED_VALUES }) }),
    );
  }

  async #read(stamp: string): Promise<void> {
    this.memory.publish(await readDatabase(this.#file), this.memory.value?.byteLength);
    this.#stamp = stamp;
  }

  async #refresh(): Promise<void> {
    const stamp = await stampOf(this.#file);
    if (stamp === this.#stamp) return;
    try {
      await this.#read(stamp);
      this.#log.info('read the new database', { type: this.type });
    } catch (error) {
      // An error of the system, such as too many open files, may pass while the file stays the same.
      if (!Object(error).syscall) this.#stamp = stamp;
      if (stamp === this.#reported) return;
      this.#reported = stamp;
      this.#log.error('cannot use the new database, so the last good one stays', { error });
    }
  }
}
