import { defineModule, definePlugin, field } from 'tsddy/sdk';
import { duckDnsProvider } from './provider.ts';

const schema = field.object(
  {
    api_token: field.string('The token of your Duck DNS account.'),
    override_domain: field.string(
      'The Duck DNS domain to change. By default the one that a name is in.',
    ),
    resolver: field.string("The DNS server to read records from. By default the system's."),
    api_url: {
      ...field.string("The address of the API. Duck DNS's by default."),
      default: 'https://www.duckdns.org',
    },
  },
  { required: ['api_token'] },
);

const duckDns = defineModule({
  id: 'dns.providers.duckdns',
  description: 'Manages the A, AAAA and TXT record of domains at Duck DNS.',
  schema,
  caddyfile: {
    parse: (line) => line.options(schema, {}, line.remaining ? { api_token: line.arg() } : {}),
  },
  provision(config, ctx) {
    const [token, url = '', domain, resolver] = [
      config.api_token,
      config.api_url,
      config.override_domain,
      config.resolver,
    ].map((text = '') => ctx.placeholders(text, { unknown: 'empty' })().trim());
    if (!token) throw ctx.error('the token is empty; is its variable set?', 'api_token');
    return duckDnsProvider({ url, token, domain, resolver });
  },
});

export default definePlugin({ modules: [duckDns] });
