import { absoluteDnsName, defineModule, definePlugin, webApi, type DnsProvider } from 'tsddy/sdk';
import { loadAccounts, schema, type Account } from './accounts.ts';

/** What the server's error codes mean. */
const REASONS: Readonly<Record<string, string>> = {
  forbidden:
    "the username, password or subdomain is wrong, or the account's allowfrom lacks this machine",
  bad_txt: 'it takes only the 43 characters of an ACME challenge',
};

async function update(account: Account, txt: string, signal?: AbortSignal): Promise<void> {
  const { username, password, subdomain, server_url } = account;
  const api = webApi({ name: 'acme-dns', secrets: [password] });
  const { status, text } = await api.call(`${server_url.replace(/\/+$/, '')}/update`, {
    method: 'POST',
    headers: { 'X-Api-User': username, 'X-Api-Key': password, 'Content-Type': 'application/json' },
    body: JSON.stringify({ subdomain, txt }),
    idempotent: true,
    signal,
  });
  if (status === 200) return;
  const reason = Object.entries(REASONS).find(([code]) => text.includes(`"${code}"`))?.[1] ?? text;
  throw api.error(`status ${status} for the subdomain ${subdomain}: ${reason}`);
}

const acmeDns = defineModule({
  id: 'dns.providers.acmedns',
  description: 'Answers DNS challenges through an acme-dns server, for a domain at any DNS host.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(schema, {}, line.remaining ? { config_file_path: line.arg() } : {}),
  },
  async provision(config, ctx): Promise<DnsProvider> {
    const accountFor = await loadAccounts(config, ctx);
    const append: DnsProvider['append'] = async (zone, records, { signal } = {}) => {
      for (const { name, type, data } of records) {
        if (type !== 'TXT') throw new Error(`acme-dns: there are only TXT records, not ${type}`);
        await update(accountFor(absoluteDnsName(name, zone)), data, signal);
      }
    };
    return {
      // An account keeps its last two values, and of two that come within a second it may lose one.
      singleTxt: true,
      append,
      set: append,
      // The API cannot remove a value; the next ones push it out.
      delete: async () => undefined,
      get: () => Promise.reject(new Error('acme-dns: its API cannot read records')),
    };
  },
});

export default definePlugin({ modules: [acmeDns] });
