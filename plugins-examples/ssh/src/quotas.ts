import { isIPv6 } from 'node:net';
import { crc32 } from 'node:zlib';
import { maskAddress, readLimits, type Counters } from 'tsddy/sdk';

/** The bytes that a client may send on a channel before they have been used. */
export const WINDOW = 512 * 1024;

const [STRANGERS, USERS, CHANNELS, SESSIONS, HANDLES, BUCKETS] = [0, 1, 2, 3, 4, 5];
const BUCKET_COUNT = 1024;
export const QUOTA_CELLS = BUCKETS + BUCKET_COUNT;

const MOST_STRANGERS = 256;
const MOST_STRANGERS_PER_ADDRESS = 16;
const MOST_USERS = 1024;
const MOST_CHANNELS = Math.min(1024, readLimits().bytes / 8 / WINDOW);
/** Each takes a descriptor or two from those that the web server needs as well. */
const MOST_HANDLES = 4096;

/** Gives back what was taken. Later calls do nothing. */
export type Release = () => void;

/** What one server's clients may hold, on all threads together. Each is undefined if it is used up. */
export class Quotas {
  readonly #counters: Counters;

  constructor(counters: Counters) {
    this.#counters = counters;
  }

  /** For a connection that has not logged in. */
  stranger(address: string): Release | undefined {
    const source = isIPv6(address) ? maskAddress(address, 64) : address;
    const bucket = BUCKETS + (crc32(source) % BUCKET_COUNT);
    return this.#take([STRANGERS, MOST_STRANGERS], [bucket, MOST_STRANGERS_PER_ADDRESS]);
  }

  user(): Release | undefined {
    return this.#take([USERS, MOST_USERS]);
  }

  channel(): Release | undefined {
    return this.#take([CHANNELS, MOST_CHANNELS]);
  }

  session(most: number): Release | undefined {
    return this.#take([SESSIONS, most]);
  }

  /** For a file or folder that SFTP holds open. */
  handle(): Release | undefined {
    return this.#take([HANDLES, MOST_HANDLES]);
  }

  #take(...cells: [index: number, most: number][]): Release | undefined {
    const fits = cells.map(([index, most]) => this.#counters.hold(index) <= most).every(Boolean);
    const release = () => cells.splice(0).forEach(([index]) => this.#counters.release(index));
    if (fits) return release;
    release();
  }
}
