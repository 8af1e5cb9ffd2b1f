import { defineModule, definePlugin, field, recordProvider } from 'tsddy/sdk';
import { digitalOceanHost } from './host.ts';

const schema = field.object(
  {
    auth_token: field.string('A token that may read and change domains; api_token in a Caddyfile.'),
    api_url: {
      ...field.string("The address of the API. DigitalOcean's by default."),
      default: 'https://api.digitalocean.com/v2',
    },
  },
  { required: ['auth_token'] },
);

const digitalOcean = defineModule({
  id: 'dns.providers.digitalocean',
  description: 'Manages DNS records at DigitalOcean.',
  schema,
  caddyfile: {
    parse: (line) =>
      line.options(
        schema,
        { api_token: 'auth_token' },
        line.remaining ? { auth_token: line.arg() } : {},
      ),
  },
  provision({ auth_token, api_url }, ctx) {
    const token = ctx.placeholders(auth_token, { unknown: 'empty' })().trim();
    if (token) return recordProvider(digitalOceanHost(ctx.placeholders(api_url)(), token));
    throw ctx.error('the token is empty; is its variable set?', 'auth_token');
  },
});

export default definePlugin({ modules: [digitalOcean] });
