import {
  quoteTxt,
  unquoteTxt,
  webApi,
  type DnsRecordSet,
  type DnsRecordSetHost,
  type WebApiRequest,
} from 'tsddy/sdk';

interface RRset {
  readonly subname: string;
  readonly type: string;
  readonly records: string[];
  readonly ttl: number;
}

/** Every domain takes this time to live; some take less. */
const USUAL_MINIMUM_TTL = 3600;
const MAXIMUM_TTL = 86_400;

const subnameOf = (name: string) => (name === '@' ? '' : name);

/** The domains of a deSEC account. */
export function desecHost(url: string, token: string): DnsRecordSetHost<DnsRecordSet> {
  const api = webApi({ name: 'deSEC', secrets: [token] });
  const headers = { authorization: `Token ${token}`, 'content-type': 'application/json' };

  async function call(zone: string, path: string, request: WebApiRequest) {
    const answer = await api.call(`${url}/domains/${encodeURIComponent(zone)}/${path}`, {
      ...request,
      headers,
    });
    if (answer.status === 404) throw api.error(`the token cannot see the zone ${zone}`);
    if (answer.status >= 300)
      throw api.error(`status ${answer.status} for the zone ${zone}: ${answer.text}`);
    return answer;
  }

  async function find(zone: string, filter: Record<string, string>, signal?: AbortSignal) {
    const sets: DnsRecordSet[] = [];
    for (let cursor: string | null | undefined = ''; typeof cursor === 'string';) {
      const answer = await call(zone, `rrsets/?${new URLSearchParams({ ...filter, cursor })}`, {
        signal,
      });
      for (const { subname, type, records, ttl } of api.json<RRset[]>(answer)) {
        const data = type === 'TXT' ? records.map((each) => unquoteTxt(each)) : records;
        sets.push({ name: subname || '@', type, data, ttl });
      }
      const next = /<([^<>]+)>; *rel="next"/.exec(answer.headers.link ?? '')?.[1];
      cursor = next && new URL(next).searchParams.get('cursor');
    }
    return sets;
  }

  async function allowedTtl(zone: string, ttl = USUAL_MINIMUM_TTL, signal?: AbortSignal) {
    if (ttl >= USUAL_MINIMUM_TTL) return Math.min(ttl, MAXIMUM_TTL);
    const domain = api.json<{ minimum_ttl: number }>(await call(zone, '', { signal }));
    return Math.max(ttl, domain.minimum_ttl);
  }

  return {
    list: (zone, { signal }) => find(zone, {}, signal),
    async read(zone, name, type, { signal }) {
      const [set] = await find(zone, { subname: subnameOf(name), type }, signal);
      return set ?? { name, type, data: [] };
    },
    async write(zone, { name, type, data, ttl }, _, { signal }) {
      const records = type === 'TXT' ? data.map((each) => quoteTxt(each)) : data;
      const set = {
        subname: subnameOf(name),
        type,
        records,
        ttl: await allowedTtl(zone, ttl, signal),
      };
      await call(zone, 'rrsets/', { method: 'PUT', body: JSON.stringify([set]), signal });
    },
  };
}
