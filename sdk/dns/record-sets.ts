import type { DnsCallOptions, DnsProvider, DnsRecord } from './provider.ts';

/** All records of one name and type. It has no data if there is none. */
export interface DnsRecordSet extends Omit<DnsRecord, 'data'> {
  readonly data: readonly string[];
}

/** A DNS host that is changed one record set at a time. `Found` may carry what `write` needs. */
export interface DnsRecordSetHost<Found extends DnsRecordSet> {
  list(zone: string, options: DnsCallOptions): Promise<DnsRecordSet[]>;
  read(zone: string, name: string, type: string, options: DnsCallOptions): Promise<Found>;
  /** Called only if `wanted` differs from what `read` has just found. */
  write(zone: string, wanted: DnsRecordSet, found: Found, options: DnsCallOptions): Promise<void>;
}

/** The last change of each zone. Providers share it, since every site may have its own. */
const lastChanges = new Map<string, Promise<void>>();

async function inTurn(zone: string, change: () => Promise<void>): Promise<void> {
  const result = lastChanges.get(zone)?.then(change, change) ?? change();
  lastChanges.set(zone, result);
  try {
    await result;
  } finally {
    if (lastChanges.get(zone) === result) lastChanges.delete(zone);
  }
}

const isSame = (wanted: DnsRecordSet, found: DnsRecordSet) =>
  wanted.ttl === found.ttl &&
  new Set(wanted.data).symmetricDifference(new Set(found.data)).size === 0;

/** A provider for such a host. Changes to a zone take turns, so that none undoes another. */
export function recordSetProvider<Found extends DnsRecordSet>(
  host: DnsRecordSetHost<Found>,
): DnsProvider {
  type Merge = (found: DnsRecordSet, given: DnsRecordSet) => Pick<DnsRecordSet, 'data' | 'ttl'>;
  const change =
    (merge: Merge) =>
    (zone: string, records: readonly DnsRecord[], options: DnsCallOptions = {}) =>
      inTurn(zone, async () => {
        for (const group of Map.groupBy(records, ({ name, type }) => `${name} ${type}`).values()) {
          if (!group[0]) continue;
          const { name, type } = group[0];
          const found = await host.read(zone, name, type, options);
          const { data, ttl } = merge(found, { ...group[0], data: group.map((each) => each.data) });
          const wanted = { name, type, ttl, data: [...new Set(data)] };
          if (!isSame(wanted, found)) await host.write(zone, wanted, found, options);
        }
      });
  return {
    async get(zone, options = {}) {
      const sets = await host.list(zone, options);
      return sets.flatMap(({ name, type, ttl, data }) =>
        data.map((each) => ({ name, type, ttl, data: each })),
      );
    },
    append: change((found, given) => ({
      data: [...found.data, ...given.data],
      ttl: found.ttl ?? given.ttl,
    })),
    set: change((found, given) => ({ data: given.data, ttl: given.ttl ?? found.ttl })),
    delete: change((found, given) => ({
      data: found.data.filter((data) => !given.data.includes(data)),
      ttl: found.ttl,
    })),
  };
}
