import { isIPv4, SocketAddress } from 'node:net';
import { LRUCache } from 'lru-cache';
import { maskAddress, plainAddress } from 'tsddy/sdk';
import { digest } from './sessions.ts';

const WINDOW_MS = 15 * 60_000;
const MOST_KEYS = 20_000;

/** Who tries a password. */
export interface Attempt {
  readonly store: string;
  /** The name as it was typed, in lower case. */
  readonly login: string;
  readonly isUser: boolean;
  readonly network: string;
  /** Names the browser, if this user has signed in with it before. */
  readonly device: string | undefined;
}

/** What counts as one client. Some proxies write an IPv4 address as IPv6. */
export function networkOf(address: string): string {
  const plain = plainAddress(SocketAddress.parse(`[${address}]`)?.address) || address;
  return isIPv4(plain) ? plain : maskAddress(plain, 56) || plain;
}

type Table = LRUCache<string, { count: number; until: number }>;

/**
 * Counts wrong passwords. A browser that a user has signed in with has a count of its own and no
 * other, so nobody else can lock it out, even from the same address.
 */
export class Attempts {
  // Apart, so that a flood of made-up names cannot push out the counts of real ones.
  readonly #users: Table = new LRUCache({ max: MOST_KEYS });
  readonly #others: Table = new LRUCache({ max: MOST_KEYS });

  #limits({ store, login, isUser, network, device }: Attempt): [Table, string, most: number][] {
    if (device) return [[this.#others, digest('device', device), 5]];
    return [
      [this.#others, digest(store, login, network), 5],
      [this.#others, digest(network), 30],
      [isUser ? this.#users : this.#others, digest(store, login), 50],
    ];
  }

  /** The milliseconds until it may be tried; 0 if it may now. */
  wait(attempt: Attempt): number {
    const waits = this.#limits(attempt).map(([table, key, most]) => {
      const entry = table.get(key);
      return entry && entry.count >= most ? entry.until - Date.now() : 0;
    });
    return Math.max(0, ...waits);
  }

  /** Counts it before its outcome is known. The result takes back this one attempt, and no other. */
  count(attempt: Attempt): () => void {
    const entries = this.#limits(attempt).map(([table, key]) => {
      let entry = table.get(key);
      if (!entry || entry.until <= Date.now()) {
        table.set(key, (entry = { count: 0, until: Date.now() + WINDOW_MS }));
      }
      entry.count++;
      return entry;
    });
    return () => entries.forEach((entry) => entry.count--);
  }
}
