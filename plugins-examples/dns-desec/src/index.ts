import { defineModule, definePlugin, field, recordSetProvider } from 'tsddy/sdk';
import { desecHost } from './host.ts';

const schema = field.object(
  {
    token: field.string('A token of the account that has the zone.'),
    api_url: {
      ...field.string("The address of the API. deSEC's by default."),
      default: 'https://desec.io/api/v1',
    },
  },
  { required: ['token'] },
);

const desec = defineModule({
  id: 'dns.providers.desec',
  description: 'Manages DNS records at deSEC.',
  schema,
  caddyfile: {
    parse: (line) => line.options(schema, {}, line.remaining ? { token: line.arg() } : {}),
  },
  provision(config, ctx) {
    const token = ctx.placeholders(config.token, { unknown: 'empty' })().trim();
    if (!token) throw ctx.error('the token is empty; is its variable set?', 'token');
    return recordSetProvider(desecHost(ctx.placeholders(config.api_url)(), token));
  },
});

export default definePlugin({ modules: [desec] });
