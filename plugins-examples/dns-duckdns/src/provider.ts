import {
  absoluteDnsName,
  dnsAnswer,
  dnsResolver,
  webApi,
  type DnsCallOptions,
  type DnsProvider,
  type DnsRecord,
} from 'tsddy/sdk';

interface Settings {
  readonly url: string;
  readonly token: string;
  /** Stands in for every name. It may be a list with commas. */
  readonly domain?: string;
  readonly resolver?: string;
}

const PARAMETERS: Record<string, string> = { A: 'ip', AAAA: 'ipv6', TXT: 'txt' };

/** Duck DNS has one record of each type for a domain, and gives it for all names below that too. */
export function duckDnsProvider({ url, token, domain, resolver }: Settings): DnsProvider {
  const api = webApi({ name: 'Duck DNS', secrets: [token] });

  /** The domains that a change of this name goes to. */
  function domainsOf(name: string): string[] {
    const given = domain ? domain.toLowerCase().split(',') : undefined;
    const names = given?.map((each) =>
      each.trim().replace(/(\.duckdns\.org)?\.?$/, '.duckdns.org'),
    );
    if (!names && !name.endsWith('.duckdns.org'))
      throw api.error(`${name} is not in a domain below duckdns.org; set override_domain`);
    return (names ?? [name]).map((each) => each.split('.').slice(-3).join('.'));
  }

  async function update(zone: string, record: DnsRecord, clear: boolean, options?: DnsCallOptions) {
    const parameter = PARAMETERS[record.type];
    if (!parameter) throw api.error(`there are only A, AAAA and TXT records, not ${record.type}`);
    const domains = domainsOf(absoluteDnsName(record.name, zone)).join();
    const query = new URLSearchParams({ domains, token, [parameter]: record.data });
    if (clear) query.set('clear', 'true');
    const { status, text } = await api.call(`${url}/update?${query}`, options);
    if (text.startsWith('KO')) throw api.error(`the token cannot see the zone ${domains}`);
    if (!text.startsWith('OK')) throw api.error(`the API answered with status ${status}`);
  }

  const each =
    (clear: boolean) =>
    async (zone: string, records: readonly DnsRecord[], options?: DnsCallOptions) => {
      for (const record of records) await update(zone, record, clear, options);
    };

  return {
    singleTxt: true,
    async get(zone) {
      // The API cannot read.
      const [name = zone] = domainsOf(zone);
      const dns = await dnsResolver(resolver ? [resolver] : []);
      const texts = await dnsAnswer(dns.resolveTxt(name));
      const found = {
        A: await dnsAnswer(dns.resolve4(name)),
        AAAA: await dnsAnswer(dns.resolve6(name)),
        TXT: texts?.map((parts) => parts.join('')).filter(Boolean),
      };
      return Object.entries(found).flatMap(([type, values = []]) =>
        values.map((data) => ({ name: '@', type, data })),
      );
    },
    append: each(false),
    set: each(false),
    delete: each(true),
  };
}
