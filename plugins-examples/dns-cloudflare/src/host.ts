import {
  absoluteDnsName,
  relativeDnsName,
  webApi,
  type DnsCallOptions,
  type DnsRecordSet,
  type DnsRecordSetHost,
} from 'tsddy/sdk';
import { dataOf, fieldsOf, type CloudflareRecord } from './content.ts';

interface Failure {
  readonly code: number;
  readonly message: string;
  /** The causes, which often say more. */
  readonly error_chain?: Failure[];
}

interface Envelope<Result> {
  readonly success: boolean;
  readonly errors?: Failure[] | null;
  readonly result: Result;
  readonly result_info?: { total_pages: number };
}

interface Found extends DnsRecordSet {
  /** Where the zone's records are in the API. */
  readonly path: string;
  readonly records: readonly CloudflareRecord[];
}

interface Call extends DnsCallOptions {
  readonly method?: string;
  readonly json?: object;
  readonly token?: string;
}

/** "Identical record exists" and "record does not exist": a repeated request has done its work. */
const ALREADY_DONE: Record<string, number[]> = { POST: [81_057, 81_058], DELETE: [81_044] };

/** 1 stands for "automatic". */
const allowedTtl = (ttl = 1) => (ttl <= 1 ? 1 : Math.min(Math.max(ttl, 60), 86_400));

const describe = ({ code, message, error_chain }: Failure): string =>
  [`${message} (code ${code})`, ...(error_chain ?? []).map(describe)].join(': ');

/** The zones that a token can reach. */
export function cloudflareHost(access: {
  url: string;
  token: string;
  zoneToken: string;
}): DnsRecordSetHost<Found> {
  const api = webApi({
    name: 'Cloudflare',
    secrets: [access.token, access.zoneToken],
    // Cloudflare's own statuses for trouble between its edge and the API behind it.
    isBusy: ({ status }) => status >= 520 && status <= 530,
  });

  async function call<Result>(path: string, { method = 'GET', json, token, signal }: Call) {
    const headers = {
      authorization: `Bearer ${token ?? access.token}`,
      'content-type': 'application/json',
    };
    const answer = await api.call(access.url + path, {
      method,
      headers,
      body: JSON.stringify(json),
      idempotent: true,
      signal,
    });
    const envelope = api.json<Envelope<Result>>(answer);
    const errors = envelope.errors ?? [];
    if (envelope.success || errors.some(({ code }) => ALREADY_DONE[method]?.includes(code)))
      return envelope;
    const reasons = errors.map(describe).join('; ');
    throw api.error(`${method} ${path} failed with status ${answer.status}: ${reasons}`);
  }

  async function find(zone: string, filter: Record<string, string>, { signal }: DnsCallOptions) {
    const query = new URLSearchParams({ name: zone });
    const zones = await call<{ id: string; status?: string }[]>(`/zones?${query}`, {
      token: access.zoneToken,
      signal,
    });
    // A zone that has moved between two accounts of the token's user is listed in both.
    const found = zones.result.find(({ status }) => status === 'active') ?? zones.result[0];
    if (!found) {
      throw api.error(
        `the token cannot see the zone ${zone}; give it Zone:Read and DNS:Edit there`,
      );
    }
    const path = `/zones/${found.id}/dns_records`;
    const records: CloudflareRecord[] = [];
    for (let page = 1, pages = 1; page <= pages; page++) {
      const search = new URLSearchParams({ ...filter, page: String(page), per_page: '500' });
      const { result, result_info } = await call<CloudflareRecord[]>(`${path}?${search}`, {
        signal,
      });
      records.push(...result);
      pages = result_info?.total_pages ?? 1;
    }
    return { path, records };
  }

  const ttlOf = (record?: CloudflareRecord) => (record?.ttl === 1 ? undefined : record?.ttl);

  return {
    async list(zone, options) {
      const { records } = await find(zone, {}, options);
      return records.map((record) => ({
        name: relativeDnsName(record.name, zone),
        type: record.type,
        data: [dataOf(record)],
        ttl: ttlOf(record),
      }));
    },
    async read(zone, name, type, options) {
      const { path, records } = await find(
        zone,
        { name: absoluteDnsName(name, zone), type },
        options,
      );
      return { name, type, data: records.map(dataOf), ttl: ttlOf(records[0]), path, records };
    },
    async write(zone, { name, type, data, ttl }, { path, records, ttl: oldTtl }, { signal }) {
      const common = { name: absoluteDnsName(name, zone), type, ttl: allowedTtl(ttl) };
      const spare = records.filter((record) => !data.includes(dataOf(record)));
      for (const each of data) {
        const same = records.find((record) => dataOf(record) === each);
        if (same && ttl === oldTtl) continue;
        // A record that is changed in place keeps what only Cloudflare has, such as being proxied.
        const old = same ?? spare.pop();
        const json = { ...common, ...fieldsOf(type, each) };
        if (old) await call(`${path}/${old.id}`, { method: 'PATCH', json, signal });
        else await call(path, { method: 'POST', json, signal });
      }
      for (const { id } of spare) await call(`${path}/${id}`, { method: 'DELETE', signal });
    },
  };
}
