import { defineModule, field } from 'tsddy/sdk';
import { isPublic } from '../addresses.ts';
import { discoverGateway, outsideAddresses } from './gateway.ts';
import { webUrl } from './request.ts';

export default defineModule({
  id: 'dynamic_dns.ip_sources.upnp',
  description: 'Asks the router for its outside IPv4 address.',
  schema: field.object({
    endpoint: field.string("The URL of the router's description. By default it is searched for."),
  }),
  caddyfile: { parse: (line) => ({ endpoint: line.optionalArg() }) },
  provision({ endpoint }, ctx) {
    const given = endpoint ? webUrl(endpoint, ctx, 'endpoint') : undefined;
    return {
      async addresses({ versions, wants, signal }) {
        if (!versions.includes(4)) return [];
        const found = await outsideAddresses(given ?? (await discoverGateway(signal)), signal);
        // Behind a second router, the outside address is a private one.
        return found.filter((address) => wants(address, isPublic(address)));
      },
    };
  },
});
