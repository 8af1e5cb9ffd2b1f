import { textFromBytes, wireValue } from './header-text.ts';

export { bytesFromText, textFromBytes } from './header-text.ts';

const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;

/** The same few names come again and again. Finding one here costs less than working it out. */
const MOST_KNOWN_NAMES = 1000;
const LONGEST_KNOWN_NAME = 64;
const keysByName = new Map<string, string>();
const canonicalNames = new Map<string, string>();

const toKey = (name: string) => name.toLowerCase();
const toCanonical = (name: string) =>
  toKey(name).replace(/(?:^|-)[a-z]/g, (start) => start.toUpperCase());

/** A slice of a message's head would keep the whole head in memory. A property's name is a copy. */
const interned = (text: string): string => Object.keys({ [text]: 0 })[0] ?? text;

function remember(known: Map<string, string>, name: string, convert: (name: string) => string) {
  if (!TOKEN.test(name)) return undefined;
  if (name.length > LONGEST_KNOWN_NAME) return convert(name);
  if (known.size >= MOST_KNOWN_NAMES) known.clear();
  return known.getOrInsert(interned(name), interned(convert(name)));
}

/** A name in lower case; undefined if it cannot be that of a header. */
export const headerKey = (name: string): string | undefined =>
  keysByName.get(name) ?? remember(keysByName, name, toKey);

/**
 * HTTP headers, in order, with names in any case. Values are text: UTF-8 on the wire, where line
 * breaks and other control characters become spaces, so no value can add a header.
 */
export class HeaderMap implements Iterable<[name: string, value: string]> {
  /** Names in lower case. */
  #keys: string[] = [];
  /** Names and values in turn, as on the wire. */
  #wire: string[] = [];

  constructor(headers?: Readonly<Record<string, string | readonly string[]>>) {
    if (headers) for (const [name, value] of Object.entries(headers)) this.set(name, value);
  }

  /** Takes over a parser's list of names and values in turn, with one byte in each character. */
  static fromWire(wire: string[]): HeaderMap {
    const headers = new HeaderMap();
    headers.#wire = wire;
    for (let i = 0; i < wire.length; i += 2) {
      const name = wire[i] ?? '';
      headers.#keys.push(headerKey(name) ?? toKey(name));
    }
    return headers;
  }

  /** Names and values in turn, with one byte in each character. Valid until the next change. */
  toWire(): readonly string[] {
    return this.#wire;
  }

  /** The number of header lines. */
  get size(): number {
    return this.#keys.length;
  }

  has(name: string): boolean {
    return this.#keys.includes(headerKey(name) ?? name);
  }

  /** The first value of that name. */
  get(name: string): string | undefined {
    const index = this.#keys.indexOf(headerKey(name) ?? name);
    return index < 0 ? undefined : this.#valueAt(index);
  }

  /** Every value of that name, one for each header line. */
  getAll(name: string): string[] {
    const key = headerKey(name) ?? name;
    const values = [];
    for (let i = this.#keys.indexOf(key); i >= 0; i = this.#keys.indexOf(key, i + 1)) {
      values.push(this.#valueAt(i));
    }
    return values;
  }

  /** Replaces all values of that name. Throws if `name` cannot be the name of a header. */
  set(name: string, value: string | readonly string[]): void {
    this.delete(name);
    if (typeof value === 'string') this.append(name, value);
    else for (const each of value) this.append(name, each);
  }

  /** Adds a value after those of that name. Throws if `name` cannot be the name of a header. */
  append(name: string, value: string): void {
    const key = headerKey(name);
    if (key === undefined) throw new Error(`${JSON.stringify(name)} is not a valid header name`);
    this.#keys.push(key);
    this.#wire.push(name, wireValue(value));
  }

  /** Adds all of `other` after these. */
  appendAll(other: HeaderMap): void {
    const wire = other.#wire;
    for (let i = 0, { size } = other; i < size; i++) {
      this.#keys.push(other.#keys[i] ?? '');
      this.#wire.push(wire[2 * i] ?? '', wire[2 * i + 1] ?? '');
    }
  }

  delete(name: string): void {
    const key = headerKey(name) ?? name;
    if (this.#keys.includes(key)) this.deleteWhere((each) => each === key);
  }

  /** Removes the headers whose lower-case name passes `test`. */
  deleteWhere(test: (name: string) => boolean): void {
    const keys = this.#keys;
    const wire = this.#wire;
    let kept = 0;
    for (let i = 0; i < keys.length; i++) {
      const key = keys[i] ?? '';
      if (test(key)) continue;
      if (kept !== i) {
        keys[kept] = key;
        wire[2 * kept] = wire[2 * i] ?? '';
        wire[2 * kept + 1] = wire[2 * i + 1] ?? '';
      }
      kept++;
    }
    for (let extra = keys.length - kept; extra > 0; extra--) {
      keys.pop();
      wire.pop();
      wire.pop();
    }
  }

  clear(): void {
    this.#keys = [];
    this.#wire = [];
  }

  /** The names in lower case, each once. */
  names(): string[] {
    return [...new Set(this.#keys)];
  }

  clone(): HeaderMap {
    const copy = new HeaderMap();
    copy.#keys = this.#keys.slice();
    copy.#wire = this.#wire.slice();
    return copy;
  }

  /** Each header line, with its name as it was written. */
  *[Symbol.iterator](): IterableIterator<[name: string, value: string]> {
    for (let i = 0; i < this.#keys.length; i++) yield [this.#wire[2 * i] ?? '', this.#valueAt(i)];
  }

  #valueAt(index: number): string {
    return textFromBytes(this.#wire[2 * index + 1] ?? '');
  }
}

/** A header name the way Caddy writes it: `content-type` becomes `Content-Type`. */
export function canonicalHeaderName(name: string): string {
  return canonicalNames.get(name) ?? remember(canonicalNames, name, toCanonical) ?? name;
}
