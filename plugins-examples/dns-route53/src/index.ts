import { defineModule, definePlugin, recordSetProvider } from 'tsddy/sdk';
import { parseRoute53, schema, settingsOf } from './config.ts';

const route53 = defineModule({
  id: 'dns.providers.route53',
  description: 'Manages DNS records at Amazon Route 53.',
  schema,
  caddyfile: { parse: parseRoute53 },
  async provision(config, ctx) {
    const settings = settingsOf(config, ctx);
    const { route53Host } = await import('./host.ts');
    return recordSetProvider(route53Host(settings, ctx.log));
  },
});

export default definePlugin({ modules: [route53] });
