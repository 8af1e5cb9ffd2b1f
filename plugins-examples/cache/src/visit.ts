import type { HttpRequest, HttpResponse, Logger } from 'tsddy/sdk';
import { quoted, type Settings } from './config.ts';
import { holdsEntry, type CacheStore, type Entry } from './entry.ts';
import { Flight } from './flights.ts';
import { variantKey, type Key } from './keys.ts';
import { credentialsOf, stalenessOf, type Directives } from './rules.ts';
import type { Stored } from './store.ts';

/** What all requests of one handler have in common. */
export interface Cache {
  readonly settings: Settings;
  readonly store: CacheStore;
  readonly log: Logger;
}

/** A request that the cache may answer. */
export class Visit {
  /** What the responses under its key vary by, as of the last `find`. */
  vary: readonly string[] = [];
  /** Whether there were others under its key, but none for its headers. */
  lacksVariant = false;
  readonly cache: Cache;
  readonly request: HttpRequest;
  readonly response: HttpResponse;
  readonly key: Key;
  readonly asked: Directives;
  #credentials: string[] | undefined;

  constructor(
    cache: Cache,
    request: HttpRequest,
    response: HttpResponse,
    key: Key,
    asked: Directives,
  ) {
    this.cache = cache;
    this.request = request;
    this.response = response;
    this.key = key;
    this.asked = asked;
  }

  /** The kept response for this request, fresh or not. */
  find(): Stored<Entry> | undefined {
    const { store } = this.cache;
    let record = store.find(this.key.text);
    this.vary = record?.head.vary ?? [];
    if (this.vary.length > 0)
      record = store.find(variantKey(this.key, this.vary, this.request.headers));
    this.lacksVariant = this.vary.length > 0 && !record;
    if (!record || !holdsEntry(record) || !store.isCurrent(record.head.ticket)) return undefined;
    return record.head.isGuessed && this.isPersonal() ? undefined : record;
  }

  /** Whether it says who its client is in a way that neither the key nor `vary` tells apart. */
  isPersonal(vary = this.vary): boolean {
    this.#credentials ??= credentialsOf(this.request);
    return this.#credentials.some(
      (name) => !this.key.headers.includes(name) && !vary.includes(name),
    );
  }

  /** Personal requests have their own, so that their private answers do not speak for the others. */
  flight(): Flight {
    const key = variantKey(this.key, this.vary, this.request.headers);
    return new Flight(this.cache.store.flights, `${this.isPersonal()} ${key}`);
  }

  /** This cache's item of the Cache-Status header. */
  status(outcome: string, entry?: Entry): string {
    const { name, isHidden } = this.key;
    const ttl = entry ? `; ttl=${Math.floor(-stalenessOf(entry) / 1000)}` : '';
    // A long target would make the head too long for a proxy in front.
    const key = isHidden ? '' : `; key=${quoted(name.slice(0, 256))}`;
    return `${this.cache.settings.name}; ${outcome}${ttl}${key}`;
  }
}
