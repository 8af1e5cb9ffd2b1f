import { isIPv4 } from 'node:net';
import { absoluteDnsName, type DnsProvider, type DnsRecord, type Logger } from 'tsddy/sdk';
import { canonical } from './addresses.ts';
import type { Names } from './names.ts';

/** The addresses of one name and type. */
interface RecordSet extends Omit<DnsRecord, 'data'> {
  readonly addresses: readonly string[];
}

interface WrittenSet extends RecordSet {
  /** The host took it but does not list it, as Duck DNS does with names below a domain. */
  unlisted?: boolean;
}

interface RecordsOptions {
  readonly provider: DnsProvider;
  /** What was last written, by full name and type. It outlives reloads. */
  readonly written: Map<string, WrittenSet>;
  readonly ttl: number | undefined;
  readonly updateOnly: boolean;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

/** `found` is undefined where the set cannot be read, and the last write then stands for it. */
function isCurrent(wanted: RecordSet, found?: readonly DnsRecord[], last?: RecordSet): boolean {
  const addresses = found?.map(({ data }) => canonical(data)).sort() ?? last?.addresses;
  if (String(addresses) !== String(wanted.addresses)) return false;
  // A provider may raise a TTL to its minimum, and asking again would not change that.
  if (wanted.ttl === undefined || wanted.ttl === last?.ttl) return true;
  return found?.every(({ ttl }) => ttl === undefined || ttl === wanted.ttl) ?? false;
}

const keyOf = (zone: string, { name, type }: Pick<DnsRecord, 'name' | 'type'>) =>
  `${absoluteDnsName(name, zone)} ${type}`;

/** Brings the records of zones to a list of addresses, writing only those that differ. */
export class Records {
  readonly #options: RecordsOptions;
  readonly #unreadable = new Set<string>();
  /** Those that were absent from the zone at hand, and have just been written. */
  readonly #created: WrittenSet[] = [];

  constructor(options: RecordsOptions) {
    this.#options = options;
  }

  /** One failure holds up no other name. Tells whether all succeeded. */
  async update(zones: Names, addresses: readonly string[]): Promise<boolean> {
    const { ttl, updateOnly } = this.#options;
    const byType = Map.groupBy(addresses, (address) => (isIPv4(address) ? 'A' : 'AAAA'));
    let complete = true;
    for (const [zone, names] of zones) {
      const existing = await this.#read(zone);
      if (!existing && updateOnly) {
        complete = false;
        continue;
      }
      for (const name of names) {
        const atName = existing?.filter((record) => record.name === name);
        for (const [type, ofType] of byType) {
          const wanted = { name, type, ttl, addresses: ofType };
          if (!(await this.#updateSet(zone, wanted, atName))) complete = false;
        }
      }
      await this.#findUnlisted(zone);
    }
    return complete;
  }

  /** Only a look right after the write tells such a set from one that someone has deleted. */
  async #findUnlisted(zone: string): Promise<void> {
    const created = this.#created.splice(0);
    const records = created.length > 0 && (await this.#read(zone));
    if (!records) return;
    const listed = new Set(records.map((record) => keyOf(zone, record)));
    for (const set of created) set.unlisted = !listed.has(keyOf(zone, set));
  }

  /** Some credentials may write a zone and not read it, so that is reported only once. */
  async #read(zone: string): Promise<DnsRecord[] | undefined> {
    const { provider, signal, log } = this.#options;
    try {
      const records = await provider.get(zone, { signal });
      this.#unreadable.delete(zone);
      return records;
    } catch (error) {
      signal.throwIfAborted();
      if (!this.#unreadable.has(zone)) log.warn('cannot read the zone', { zone, error });
      this.#unreadable.add(zone);
      return undefined;
    }
  }

  async #updateSet(zone: string, wanted: RecordSet, atName?: DnsRecord[]): Promise<boolean> {
    const { provider, written, updateOnly, log, signal } = this.#options;
    const { addresses, ...record } = wanted;
    const fields = { name: absoluteDnsName(record.name, zone), type: record.type, addresses };
    const key = keyOf(zone, record);
    const found = atName?.filter(({ type }) => type === record.type);
    if (atName?.some(({ type }) => type === 'CNAME')) {
      log.warn('leaving a name alone that is an alias', fields);
      return true;
    }
    if (updateOnly && !found?.length) return true;
    const last = written.get(key);
    if (last && found?.length) last.unlisted = false;
    if (isCurrent(wanted, last?.unlisted ? undefined : found, last)) return true;
    try {
      // A write that fails may have been applied all the same.
      written.delete(key);
      const records = addresses.map((data) => ({ ...record, data }));
      await provider.set(zone, records, { signal });
      written.set(key, wanted);
      if (found?.length === 0) this.#created.push(wanted);
      log.info('record updated', fields);
      return true;
    } catch (error) {
      signal.throwIfAborted();
      log.error('cannot update a record', { ...fields, error });
      return false;
    }
  }
}
