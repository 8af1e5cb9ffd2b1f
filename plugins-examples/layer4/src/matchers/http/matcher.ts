import { addUp, defineModule, field, type HttpMatcher, type HttpRequest } from 'tsddy/sdk';
import { readHead } from './head.ts';

/** The matchers of all routes look at the same bytes, which are read once. */
const heads = new WeakMap<Buffer, ReturnType<typeof readHead>>();

async function allMatch(matchers: readonly HttpMatcher[], request: HttpRequest) {
  for (const matcher of matchers) if (!(await matcher.match(request))) return false;
  return true;
}

export default defineModule({
  id: 'layer4.matchers.http',
  description: 'Matches HTTP clients by their first request.',
  schema: field.matcherSets('Sets of HTTP matchers, of which one must match, if there is any.'),
  caddyfile: { parse: (line, previous) => addUp(previous, [line.moduleMap('http.matchers')]) },
  async provision(configs, ctx) {
    const requests = await ctx.load('http.requests', { source: 'detached' });
    const sets: HttpMatcher[][] = [];
    for (const set of configs) sets.push([...(await ctx.loadMap('http.matchers', set)).values()]);
    return {
      async match(connection, bytes) {
        const head = await heads.getOrInsertComputed(bytes, readHead);
        if (!head) return head;
        connection.setPlaceholder('l4.http.host', head.host);
        const request = requests.create(head, connection);
        request.providePlaceholders((name) =>
          name.startsWith('l4.') ? connection.placeholder(name) : undefined,
        );
        for (const set of sets) if (await allMatch(set, request)) return true;
        return sets.length === 0;
      },
    };
  },
});
