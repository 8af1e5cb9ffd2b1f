import { relativeDnsName, webApi, type DnsRecordHost, type WebApiRequest } from 'tsddy/sdk';

interface PorkbunRecord {
  readonly id: string | number;
  /** The full name. */
  readonly name: string;
  readonly type: string;
  readonly content: string;
  readonly ttl: string;
  readonly prio?: string | null;
}

interface Answer {
  readonly status: string;
  readonly message?: string;
  readonly records?: PorkbunRecord[];
}

/** The API keeps the first number of their data apart. */
const WITH_PRIORITY = ['MX', 'SRV'];
/** Their data ends in a name, which the API has without a final dot. */
const WITH_TARGET = ['ALIAS', 'CNAME', 'MX', 'NS', 'SRV'];

const subdomainOf = (name: string) => (name === '@' ? '' : name);

function dataOf({ type, content, prio }: PorkbunRecord): string {
  const data = WITH_TARGET.includes(type) ? content.replace(/\.?$/, '.') : content;
  return WITH_PRIORITY.includes(type) ? `${prio ?? 0} ${data}` : data;
}

function fieldsOf(type: string, data: string) {
  const content = WITH_TARGET.includes(type) ? data.replace(/(?<=\S)\.$/, '') : data;
  if (!WITH_PRIORITY.includes(type)) return { content };
  const [prio, ...rest] = content.trim().split(/\s+/);
  return { prio, content: rest.join(' ') };
}

/** The domains of a Porkbun account that have API access turned on. */
export function porkbunHost(
  url: string,
  keys: Record<'apikey' | 'secretapikey', string>,
): DnsRecordHost {
  // Porkbun answers with 503 to more than a request or two in a second.
  const api = webApi({ name: 'Porkbun', secrets: Object.values(keys), retries: 6 });

  /** Every call is a POST, which carries the keys in its body. */
  async function call(
    [action, zone, ...rest]: readonly [action: string, zone: string, ...rest: string[]],
    fields: object,
    { signal }: WebApiRequest,
  ): Promise<Answer> {
    const path = [action, zone, ...rest].filter(Boolean).map(encodeURIComponent).join('/');
    const answer = await api.call(`${url}/dns/${path}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ ...keys, ...fields }),
      idempotent: action !== 'create',
      signal,
    });
    const result = api.json<Answer>(answer);
    if (result.status === 'SUCCESS') return result;
    const reason = result.message ?? answer.text;
    throw api.error(`${action} in the zone ${zone} failed with status ${answer.status}: ${reason}`);
  }

  return {
    minimumTtl: 600,
    async find(zone, only, options) {
      const { records = [] } = await (only
        ? call(['retrieveByNameType', zone, only.type, subdomainOf(only.name)], {}, options)
        : call(['retrieve', zone], {}, options));
      return records.map((record) => ({
        id: String(record.id),
        name: relativeDnsName(record.name, zone),
        type: record.type,
        data: dataOf(record),
        ttl: Number(record.ttl),
      }));
    },
    async save(zone, { name, type, data, ttl }, id, options) {
      const fields = {
        name: subdomainOf(name),
        type,
        ttl: ttl?.toString(),
        ...fieldsOf(type, data),
      };
      await call(id ? ['edit', zone, id] : ['create', zone], fields, options);
    },
    async remove(zone, id, options) {
      await call(['delete', zone, id], {}, options);
    },
  };
}
