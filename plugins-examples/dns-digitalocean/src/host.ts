import {
  absoluteDnsName,
  webApi,
  type DnsRecord,
  type DnsRecordHost,
  type WebApiRequest,
} from 'tsddy/sdk';

type Part = 'priority' | 'weight' | 'port' | 'flags' | 'tag';

interface DomainRecord extends Partial<Record<Part, string | number | null>> {
  readonly id: number;
  readonly type: string;
  readonly name: string;
  readonly data: string;
  readonly ttl: number;
}

interface Page {
  readonly domain_records: DomainRecord[];
  readonly links?: { pages?: { next?: string } };
}

/** What a zone file writes in front of the data, and the API keeps in fields of their own. */
const PARTS: Readonly<Record<string, readonly Part[]>> = {
  MX: ['priority'],
  SRV: ['priority', 'weight', 'port'],
  CAA: ['flags', 'tag'],
};

/** The API takes their targets with a final dot, and gives them without one, or as `@`. */
const WITH_TARGET = ['CNAME', 'MX', 'NS', 'SRV'];

const absolute = (target: string) => target.replace(/\.?$/, '.');

function dataOf(record: DomainRecord, zone: string): string {
  const { type, data } = record;
  let last = type === 'CAA' ? `"${data}"` : data;
  if (WITH_TARGET.includes(type)) last = absolute(data === '@' ? zone : data);
  return [...(PARTS[type] ?? []).map((part) => record[part] ?? 0), last].join(' ');
}

function fieldsOf({ type, data }: DnsRecord): object {
  const parts = PARTS[type] ?? [];
  const words = parts.length > 0 ? data.trim().split(/\s+/) : [data];
  const fields = parts.map((part, index) => [
    part,
    part === 'tag' ? words[index] : Number(words[index]),
  ]);
  let last = words.slice(parts.length).join(' ');
  if (type === 'CAA') last = last.replace(/^"(.*)"$/, '$1');
  return {
    ...Object.fromEntries(fields),
    data: WITH_TARGET.includes(type) ? absolute(last) : last,
  };
}

/** The domains of a DigitalOcean account. */
export function digitalOceanHost(url: string, token: string): DnsRecordHost {
  const api = webApi({ name: 'DigitalOcean', secrets: [token] });
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };

  async function call(zone: string, rest: string, request: WebApiRequest) {
    const target = `${url}/domains/${encodeURIComponent(zone)}/records${rest}`;
    const answer = await api.call(target, { ...request, headers });
    if (answer.status < 300) return answer;
    if (answer.status === 404 && !request.method) {
      throw api.error(`the token cannot see the zone ${zone}`);
    }
    throw api.error(`status ${answer.status} for the zone ${zone}: ${answer.text}`);
  }

  return {
    minimumTtl: 30,
    async find(zone, only, { signal }) {
      const filter = only && { type: only.type, name: absoluteDnsName(only.name, zone) };
      const records: DomainRecord[] = [];
      for (let page = 1, hasMore = true; hasMore; page++) {
        const query = new URLSearchParams({ ...filter, per_page: '200', page: String(page) });
        const { domain_records, links } = api.json<Page>(await call(zone, `?${query}`, { signal }));
        records.push(...domain_records);
        hasMore = domain_records.length > 0 && Boolean(links?.pages?.next);
      }
      // What the API calls the SOA record holds nothing but a time to live.
      return records
        .filter(({ type }) => type !== 'SOA')
        .map((record) => ({
          id: String(record.id),
          name: record.name.toLowerCase(),
          type: record.type,
          data: dataOf(record, zone),
          ttl: record.ttl,
        }));
    },
    async save(zone, record, id, { signal }) {
      const body = JSON.stringify({ ...record, ...fieldsOf(record) });
      await call(zone, id ? `/${id}` : '', { method: id ? 'PUT' : 'POST', body, signal });
    },
    async remove(zone, id, { signal }) {
      await call(zone, `/${id}`, { method: 'DELETE', signal });
    },
  };
}
