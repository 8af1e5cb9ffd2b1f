import {
  defineModule,
  definePlugin,
  parseAddress,
  parseDuration,
  type HttpHandler,
  type HttpRequest,
} from 'tsddy/sdk';
import { parse, schema } from './config.ts';
import { linkFinder, type Answer } from './lookup.ts';

/** A name that DNS can hold with `_dnslink.` in front. An IP address is none. */
const DOMAIN = /^(?![\d.]+$)[\w.-]{1,244}$/;

function prependPath(request: HttpRequest, base: string): void {
  // Dot segments go first: behind the base, they would lead to the content of other hosts.
  if (request.path !== request.cleanPath) request.path = request.cleanPath;
  request.rawPath = base + request.rawPath;
}

const dnslink = defineModule({
  id: 'http.handlers.dnslink',
  description: 'Proxies each host to the content that its DNSLink record names.',
  schema,
  // Ahead of all that answer, since those are the fallback for hosts without a record.
  caddyfile: { directive: 'dnslink', order: { before: 'abort' }, parse },

  async provision({ upstreams = {}, replacements = {}, resolvers = [], cache_ttl }, ctx) {
    const prefixes = Object.keys(upstreams);
    const stray = Object.keys(replacements).find((prefix) => !prefixes.includes(prefix));
    if (prefixes.length === 0) ctx.warn('there are no upstreams, so every request is passed on');
    if (stray) ctx.warn(`the prefix ${stray} has no upstream`, 'replacements', stray);
    for (const resolver of resolvers) parseAddress(resolver);

    // The core checks, starts and stops a child module along with its parent.
    const routes = new Map<string, { base: string; proxy: HttpHandler }>();
    for (const [prefix, upstream] of Object.entries(upstreams)) {
      const settings =
        typeof upstream === 'string' ? { upstreams: [{ dial: upstream }] } : upstream;
      const proxy = await ctx.load('http.handlers', { handler: 'reverse_proxy', ...settings });
      const base = (replacements[prefix] || prefix).replace(/^\/?/, '/').replace(/\/$/, '');
      routes.set(prefix, { base, proxy });
    }
    const find = linkFinder({ prefixes, resolvers, ttl: parseDuration(cache_ttl, 60_000) }, ctx);

    return {
      handle(request, response, next) {
        if (!DOMAIN.test(request.hostname)) return next();
        function serve({ link }: Answer) {
          const route = link && routes.get(link.prefix);
          if (!route) return next();
          prependPath(request, route.base + link.path);
          return route.proxy.handle(request, response, next);
        }
        const answer = find(request.hostname);
        return answer instanceof Promise ? answer.then(serve) : serve(answer);
      },
    };
  },
});

export default definePlugin({ modules: [dnslink] });
