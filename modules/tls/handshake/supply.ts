import { X509Certificate } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Counters, Handshake, Remote, TlsIdentity, TlsKeyPair } from '../../../sdk/index.ts';
import type { Desk, Offer } from '../desk.ts';
import type { Preferences } from '../finder.ts';
import { Stock } from '../stock.ts';
import { repeat, waitAtMost } from '../waiting.ts';

const MOST_OFFERS = 10_000;
/** How long a handshake waits for the main thread, if this thread has a certificate to fall back on. */
const PATIENCE_MS = 25;
/** With this many questions unanswered, the main thread is plainly busy, and nobody waits for it. */
const MOST_OVERDUE = 16;
const RESTOCK_MS = 100;

type Question = (desk: Remote<Desk>) => Promise<Offer>;

const isUnexpired = ({ certificates }: Offer) =>
  certificates.every(({ chain }) => new X509Certificate(chain).validToDate.getTime() > Date.now());

/** Leads to the desk of the active config. It outlives reloads. */
export interface Succession {
  desk?: Remote<Desk>;
}

/** One thread's memory of what the main thread has offered, which also serves while that is busy. */
export class Supply {
  readonly #desk: Remote<Desk>;
  readonly #succession: Succession;
  readonly #changes: Counters;
  readonly #offers = new LRUCache<string, { offer: Offer; changes: number }>({
    // Unlike `max`, this reserves no memory ahead of use, and each config has a supply on each thread.
    maxSize: MOST_OFFERS,
    sizeCalculation: () => 1,
  });
  /** The keys of the questions that handshakes have stopped waiting for. */
  readonly #overdue = new Set<string>();
  #stock?: Stock;

  constructor(desk: Remote<Desk>, changes: Counters, succession: Succession) {
    this.#desk = desk;
    this.#changes = changes;
    this.#succession = succession;
  }

  /** Learns of all certificates that the main thread holds, now and until `signal` aborts. */
  async keepStock(signal: AbortSignal): Promise<void> {
    const stock = (this.#stock = new Stock((after) => this.#desk.deliver(after), this.#changes));
    await stock.refresh();
    // It fails only when the config is gone, or when the queue to the main thread is full for now.
    repeat(RESTOCK_MS, signal, () => stock.refresh().catch(() => undefined));
  }

  activate(): void {
    this.#succession.desk = this.#desk;
  }

  /** A connection may outlast its config, and the next one then answers for it. */
  async ask<T>(question: (desk: Remote<Desk>) => Promise<T>, desk = this.#desk): Promise<T> {
    try {
      return await question(desk);
    } catch (error) {
      const next = this.#succession.desk;
      if (!next || next === desk) throw error;
      return this.ask(question, next);
    }
  }

  /** `preferencesKey` is the same for equal preferences. */
  forHandshake(
    handshake: Handshake,
    preferences: Preferences,
    preferencesKey: string,
  ): Promise<Offer> {
    const { serverName, localAddress } = handshake;
    return this.#remembered(
      `${preferencesKey} ${serverName || ` ${localAddress}`}`,
      (desk) => desk.offer({ ...handshake, ticket: undefined }, preferences),
      () => this.#stock?.offer(handshake, preferences),
    );
  }

  forMember(key: string): Promise<Offer> {
    return this.#remembered(`member ${key}`, (desk) => desk.offerMember(key));
  }

  async #remembered(
    key: string,
    question: Question,
    fromStock?: () => Offer | undefined,
  ): Promise<Offer> {
    const known = this.#offers.get(key);
    if (known?.changes === this.#changes.get(0) && known.offer.until > Date.now())
      return known.offer;
    const fallback = () =>
      fromStock?.() ?? (known && isUnexpired(known.offer) ? known.offer : undefined);
    if (this.#overdue.has(key) || this.#overdue.size >= MOST_OVERDUE) {
      return fallback() ?? this.#fetch(key, question);
    }

    const answer = this.#fetch(key, question);
    let offer: Offer | undefined;
    const settled = answer.then(
      (fresh) => (offer = fresh),
      () => undefined,
    );
    await waitAtMost(PATIENCE_MS, settled);
    if (offer) return offer;
    const substitute = fallback();
    if (!substitute) return answer;
    this.#overdue.add(key);
    void settled.then(() => this.#overdue.delete(key));
    return substitute;
  }

  async #fetch(key: string, question: Question): Promise<Offer> {
    const changes = this.#changes.get(0);
    const offer = await this.ask(question);
    if (offer.until > 0) this.#offers.set(key, { offer, changes });
    else this.#offers.delete(key);
    return offer;
  }
}

/** Certificates that a module presents itself. */
export class Identity implements TlsIdentity {
  readonly #supply: Supply;
  /** By name, its key in the fleet. */
  readonly #members: ReadonlyMap<string, string>;
  readonly #pairs = new Map<string, TlsKeyPair>();

  constructor(supply: Supply, members: ReadonlyMap<string, string>) {
    this.#supply = supply;
    this.#members = members;
  }

  async keyPair(name = ''): Promise<TlsKeyPair | undefined> {
    const [first = ''] = this.#members.values();
    const member = this.#members.get(name) ?? first;
    const [current] = (await this.#supply.forMember(member)).certificates;
    if (!current) return undefined;
    const { chain, key } = current;
    if (this.#pairs.get(member)?.chain !== chain) this.#pairs.set(member, { chain, key });
    return this.#pairs.get(member);
  }
}
