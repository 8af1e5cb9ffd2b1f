// How the handlers keep count of the memory in their caches, and of what they hold for clients.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { LRUCache } from 'lru-cache';
import { ByteCollector, readLimits, type HttpResponse } from '../../../sdk/index.ts';

/** A container with under 1 GiB gets caches that are smaller in proportion. */
const SCALE = Math.min(readLimits().bytes / 2 ** 30, 1);
/** Stands for the bookkeeping, so that empty values are bounded in number too. */
const ENTRY_BYTES = 512;

/** The bytes that a cache or a budget gets on this machine. */
export const mebibytes = (count: number): number => Math.ceil(count * 2 ** 20 * SCALE);

/** A cache of `maxSize` bytes. No entry may take over half of them. */
export function byteCache<Value extends {}>(
  maxSize: number,
  sizeOf: (value: Value, key: string) => number,
): LRUCache<string, Value> {
  return new LRUCache({
    maxSize,
    maxEntrySize: Math.ceil(maxSize / 2),
    sizeCalculation: (value, key) => Math.ceil(sizeOf(value, key)) + 2 * key.length + ENTRY_BYTES,
  });
}

/** A piece of a string keeps the whole alive, such as a request's head. What is kept is copied. */
export const detached = (text: string): string => structuredClone(text);

/** The value for a text, made on first use. */
export function cached<Value extends {}>(
  cache: LRUCache<string, Value>,
  text: string,
  make: (text: string) => Value,
): Value {
  const known = cache.get(text);
  if (known !== undefined) return known;
  const key = detached(text);
  const value = make(key);
  cache.set(key, value);
  return value;
}

/** Up to this size, holding bytes for a client needs no account. */
export const SMALL_BYTES = 64 * 1024;

const held = new Map<Uint8Array, { holders: number; collector: ByteCollector }>();

/**
 * Counts bytes against the thread's budget, once however many hold them, until the function that it
 * returns is called. Throws an `HttpError` 503 if the budget is spent.
 */
export function hold(bytes: Uint8Array, what: string): () => void {
  const entry = held.getOrInsertComputed(bytes, () => {
    const collector = new ByteCollector({ limit: Infinity, what });
    collector.add(bytes);
    return { holders: 0, collector };
  });
  entry.holders++;
  return () => {
    if (--entry.holders > 0) return;
    entry.collector.clear();
    held.delete(bytes);
  };
}

/** Ends a response with a body that was made for it, which a slow client may leave here for long. */
export function endHolding(response: HttpResponse, body: Uint8Array, what: string): void {
  if (body.length > SMALL_BYTES) response.onClose(hold(body, what));
  response.end(body);
}

const MOST_GARBAGE_BYTES = 4 * 2 ** 20;
let garbageBytes = 0;
let collect: ((options: { type: 'minor' }) => void) | undefined;

/**
 * Counts buffers that are used once. V8 would let 64 MiB of them lie on each thread before it
 * looked, since the objects around them are so small.
 */
export function countGarbage(bytes: number): void {
  garbageBytes += bytes;
  if (garbageBytes < MOST_GARBAGE_BYTES) return;
  garbageBytes = 0;
  if (!collect) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('globalThis.gc');
  }
  collect?.({ type: 'minor' });
}
