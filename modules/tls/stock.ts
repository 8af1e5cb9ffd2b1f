// Handshakes ask the main thread for their certificate. So that they need not wait while it is busy,
// each worker also keeps a list of all that are held. The bytes are in shared memory, once for all.
import { deserialize, serialize } from 'node:v8';
import type { Counters, Handshake, TicketKeys } from '../../sdk/index.ts';
import type { Certificate, ServedCertificate } from './certificate.ts';
import { isSelected, type Selectable } from './certificates/selection.ts';
import type { Offer } from './desk.ts';
import type { Preferences } from './finder.ts';
import { coveringNames, isTailscaleName, normalizeName } from './names.ts';

const ITEMS_AT_ONCE = 256;

/** A certificate that the main thread holds, and the names that it is served for. */
export interface Holding {
  readonly certificate: Certificate;
  readonly names: readonly string[];
  /** Whether the config supplies it. A policy can select such a one whatever its names. */
  readonly isLoaded: boolean;
}

interface Item extends Selectable, Omit<Holding, 'certificate'> {
  readonly notBefore: number;
  readonly notAfter: number;
  readonly stapleExpires: number;
  /** A `ServedCertificate`. */
  readonly packed: SharedArrayBuffer;
}

/** What a worker has yet to hear of. Items are numbered in the order in which they came. */
export interface Delivery {
  readonly items: ReadonlyMap<number, Item>;
  /** With the last of the items, the numbers of all that are still held. */
  readonly held?: Uint32Array;
  readonly tickets: TicketKeys;
}

/** The certificates of the fleet outlive reloads, and so does their shared copy. */
const copies = new WeakMap<Certificate, { staple: unknown; packed: SharedArrayBuffer }>();

function itemOf({ certificate, ...use }: Holding): Item {
  const { tags, serial, organizations, keyType, notBefore, notAfter, staple } = certificate;
  let copy = copies.get(certificate);
  if (!copy || copy.staple !== staple) {
    const bytes = serialize(certificate.served);
    copies.set(certificate, (copy = { staple, packed: new SharedArrayBuffer(bytes.length) }));
    bytes.copy(new Uint8Array(copy.packed));
  }
  const times = { notBefore, notAfter, stapleExpires: staple?.expires ?? 0 };
  return { ...use, ...times, tags, serial, organizations, keyType, packed: copy.packed };
}

/** The main thread's side of one config's stock. */
export class Inventory {
  readonly #holdings: () => Iterable<Holding>;
  readonly #changes: Counters;
  /** In the order of their numbers. A new staple gives a certificate a new number. */
  readonly #listed = new Map<Certificate, { number: number; holding: Holding; staple: unknown }>();
  #lastNumber = 0;
  #changesSeen?: number;

  constructor(holdings: () => Iterable<Holding>, changes: Counters) {
    this.#holdings = holdings;
    this.#changes = changes;
  }

  deliver(after: number, tickets: TicketKeys): Delivery {
    if (this.#changesSeen !== this.#changes.get(0)) this.#takeStock();
    const items = new Map<number, Item>();
    for (const { number, holding } of this.#listed.values()) {
      if (items.size === ITEMS_AT_ONCE) return { items, tickets };
      if (number > after) items.set(number, itemOf(holding));
    }
    return { items, tickets, held: Uint32Array.from(this.#listed.values(), (each) => each.number) };
  }

  #takeStock(): void {
    this.#changesSeen = this.#changes.get(0);
    const held = new Map([...this.#holdings()].map((each) => [each.certificate, each]));
    for (const [certificate, { staple }] of this.#listed) {
      if (!held.has(certificate) || certificate.staple !== staple) this.#listed.delete(certificate);
    }
    for (const [certificate, holding] of held) {
      if (this.#listed.has(certificate)) continue;
      this.#listed.set(certificate, {
        number: ++this.#lastNumber,
        holding,
        staple: certificate.staple,
      });
    }
  }
}

function unpack({ packed, stapleExpires }: Item): ServedCertificate {
  const served: ServedCertificate = deserialize(Buffer.from(new Uint8Array(packed)));
  const isStale = served.staple && stapleExpires <= Date.now();
  return isStale ? { ...served, id: `${served.id} unstapled`, staple: undefined } : served;
}

/** A worker's side. */
export class Stock {
  readonly #deliver: (after: number) => Promise<Delivery>;
  readonly #changes: Counters;
  readonly #items = new Map<number, Item>();
  /** Made when it is first needed, which is seldom. */
  #byName?: Map<string, Item[]>;
  #tickets: TicketKeys = { keys: [], until: 0 };
  #lastNumber = 0;
  #changesSeen?: number;

  constructor(deliver: (after: number) => Promise<Delivery>, changes: Counters) {
    this.#deliver = deliver;
    this.#changes = changes;
  }

  /** Catches up with the main thread, if anything has changed there. */
  async refresh(): Promise<void> {
    const changes = this.#changes.get(0);
    if (changes === this.#changesSeen && this.#tickets.until > Date.now()) return;
    let held: Uint32Array | undefined;
    while (!held) {
      const delivery = await this.#deliver(this.#lastNumber);
      for (const [number, item] of delivery.items)
        this.#items.set((this.#lastNumber = number), item);
      this.#byName = undefined;
      ({ held, tickets: this.#tickets } = delivery);
    }
    const kept = new Set(held);
    for (const number of this.#items.keys()) if (!kept.has(number)) this.#items.delete(number);
    this.#changesSeen = changes;
  }

  /** The valid certificates that the main thread would choose, as far as it has told of them. */
  offer(
    { serverName, localAddress }: Handshake,
    { selection, defaultName }: Preferences,
  ): Offer | undefined {
    // For these names, the main thread prefers what Tailscale gives at that moment.
    if (isTailscaleName(serverName)) return undefined;
    const now = Date.now();
    const fits = (item: Item) =>
      item.notBefore <= now && now < item.notAfter && (!selection || isSelected(item, selection));
    const names = serverName ? [serverName] : [normalizeName(localAddress), defaultName];
    const named = names
      .flatMap((name) => (name ? coveringNames(name) : []))
      .map((name) => this.#named(name).filter(fits))
      .find((items) => items.length > 0);
    const selected = () => this.#items.values().filter((item) => item.isLoaded && fits(item));
    const items = named ?? (selection ? [...selected().take(8)] : []);
    if (items.length === 0) return undefined;
    const ticketKeys = this.#tickets.until > now ? this.#tickets.keys : [];
    return { certificates: items.map(unpack), ticketKeys, until: 0 };
  }

  /** A managed certificate comes before loaded ones. */
  #named(name: string): readonly Item[] {
    if (!this.#byName) {
      this.#byName = new Map();
      for (const item of this.#items.values()) {
        for (const each of item.names)
          this.#byName.getOrInsert(each, [])[item.isLoaded ? 'push' : 'unshift'](item);
      }
    }
    return this.#byName.get(name) ?? [];
  }
}
