import { setTimeout as sleep } from 'node:timers/promises';
import type { DnsCallOptions, DnsProvider, DnsRecord } from './provider.ts';
import { recordSetProvider, type DnsRecordSet } from './record-sets.ts';

/** A record as a host keeps it. */
interface StoredDnsRecord extends DnsRecord {
  readonly id: string;
}

/** A DNS host that is changed one record at a time. */
export interface DnsRecordHost {
  /** Seconds. A lower time to live is raised to it. */
  readonly minimumTtl: number;
  /** The records of the zone. With `only`, those of other names and types may be left out. */
  find(
    zone: string,
    only: Pick<DnsRecord, 'name' | 'type'> | undefined,
    options: DnsCallOptions,
  ): Promise<StoredDnsRecord[]>;
  /** Adds a record, or with `id` puts it in the place of that one. */
  save(
    zone: string,
    record: DnsRecord,
    id: string | undefined,
    options: DnsCallOptions,
  ): Promise<void>;
  remove(zone: string, id: string, options: DnsCallOptions): Promise<void>;
}

const ATTEMPTS = 3;
const PAUSE_MS = 250;

/**
 * A provider for such a host. After a change has failed, the records are read again before it is
 * repeated, so one whose answer was lost is not made twice.
 */
export function recordProvider(host: DnsRecordHost): DnsProvider {
  async function read(zone: string, name: string, type: string, options: DnsCallOptions) {
    const found = await host.find(zone, { name, type }, options);
    const records = found.filter((each) => each.name === name && each.type === type);
    return { name, type, records, data: records.map(({ data }) => data), ttl: records[0]?.ttl };
  }

  async function change(
    zone: string,
    { name, type, data: wanted, ttl: wish }: DnsRecordSet,
    records: readonly StoredDnsRecord[],
    options: DnsCallOptions,
  ): Promise<void> {
    const ttl = wish === undefined ? undefined : Math.max(wish, host.minimumTtl);
    const spare = records.filter(({ data }) => !wanted.includes(data));
    for (const data of wanted) {
      const same = records.find((record) => record.data === data);
      if (same && (ttl === undefined || ttl === same.ttl)) continue;
      await host.save(zone, { name, type, data, ttl }, (same ?? spare.pop())?.id, options);
    }
    for (const { id } of spare) await host.remove(zone, id, options);
  }

  return recordSetProvider({
    read,
    list: async (zone, options) =>
      (await host.find(zone, undefined, options)).map((each) => ({ ...each, data: [each.data] })),
    async write(zone, wanted, { records }, options) {
      for (let attempt = 1; ; attempt++) {
        try {
          return await change(zone, wanted, records, options);
        } catch (error) {
          if (attempt === ATTEMPTS || options.signal?.aborted) throw error;
        }
        await sleep(PAUSE_MS, undefined, options);
        ({ records } = await read(zone, wanted.name, wanted.type, options));
      }
    },
  });
}
