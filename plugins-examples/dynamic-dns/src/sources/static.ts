import { isIP } from 'node:net';
import { defineModule, field } from 'tsddy/sdk';

export default defineModule({
  id: 'dynamic_dns.ip_sources.static',
  description: 'Gives fixed addresses.',
  schema: field.object({ ips: field.strings('The addresses.') }),
  caddyfile: { parse: (line) => ({ ips: line.args() }) },
  provision({ ips = [] }, ctx) {
    if (ips.length === 0) ctx.warn('this source has no address, and is passed over');
    const addresses = ips.map((text, index) => {
      const address = ctx.placeholders(text)();
      if (!isIP(address)) throw ctx.error(`"${address}" is not an IP address`, 'ips', index);
      return address;
    });
    return { addresses: async () => addresses };
  },
});
