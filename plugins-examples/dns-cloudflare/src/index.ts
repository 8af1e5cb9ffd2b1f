import { defineModule, definePlugin, field, recordSetProvider } from 'tsddy/sdk';
import { cloudflareHost } from './host.ts';

const schema = field.object(
  {
    api_token: field.string('An API token with the permissions Zone:Read and DNS:Edit.'),
    zone_token: field.string(
      'A second token, with Zone:Read, to find zones. By default the first.',
    ),
    api_url: {
      ...field.string("The address of the API. Cloudflare's by default."),
      default: 'https://api.cloudflare.com/client/v4',
    },
  },
  { required: ['api_token'] },
);

const cloudflare = defineModule({
  id: 'dns.providers.cloudflare',
  description: 'Manages DNS records at Cloudflare.',
  schema,
  caddyfile: {
    parse: (line) => line.options(schema, {}, line.remaining ? { api_token: line.arg() } : {}),
  },
  provision(config, ctx) {
    const expand = (text = '') => ctx.placeholders(text, { unknown: 'empty' })().trim();
    const token = expand(config.api_token);
    if (!token) throw ctx.error('the API token is empty; is its variable set?', 'api_token');
    const zoneToken = expand(config.zone_token) || token;
    return recordSetProvider(cloudflareHost({ url: expand(config.api_url), token, zoneToken }));
  },
});

export default definePlugin({ modules: [cloudflare] });
