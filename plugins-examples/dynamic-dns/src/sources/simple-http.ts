import { isIP } from 'node:net';
import { defineModule, field, messageOf } from 'tsddy/sdk';
import { httpClient, proxyFromEnvironment, RequestError } from 'tsddy/sdk/net';
import { LIMITS, textOf, webUrl } from './request.ts';

const SERVICES = [
  'https://icanhazip.com',
  'https://ifconfig.me/ip',
  'https://ident.me',
  'https://ipecho.net/plain',
];

export default defineModule({
  id: 'dynamic_dns.ip_sources.simple_http',
  description: 'Asks a web service which address the request came from, once for each version.',
  schema: field.object({
    endpoints: field.strings(`The services, tried in order. By default ${SERVICES.join(', ')}.`),
  }),
  caddyfile: { parse: (line) => (line.remaining > 0 ? { endpoints: line.args() } : {}) },
  provision({ endpoints }, ctx) {
    const urls = (endpoints?.length ? endpoints : SERVICES).map((text, index) =>
      webUrl(text, ctx, 'endpoints', index),
    );
    const clientFor = (family: 4 | 6) => httpClient({ ...LIMITS, redirects: 10, family });
    const clients = { 4: clientFor(4), 6: clientFor(6) };
    return {
      async addresses({ versions, wants, signal }) {
        const failures: string[] = [];
        async function find(family: 4 | 6): Promise<string[]> {
          for (const url of urls) {
            try {
              const address = textOf(await clients[family].request(url, { signal })).trim();
              if (isIP(address) !== family || !wants(address))
                throw new Error('the answer is not a wanted address');
              if (proxyFromEnvironment()?.proxyFor(url)) {
                const message = `the address is the proxy's; add ${url.hostname} to NO_PROXY for this machine's own`;
                ctx.log.warn(message, { address });
              }
              return [address];
            } catch (error) {
              const reason = error instanceof RequestError ? error.reason : messageOf(error);
              failures.push(`${url.host} over IPv${family}: ${reason}`);
            }
          }
          return [];
        }
        // Many machines have one version only, so the failure of one is no error.
        const found = (await Promise.all(versions.map(find))).flat();
        if (found.length === 0) throw new Error(failures.join('; '));
        return found;
      },
    };
  },
});
