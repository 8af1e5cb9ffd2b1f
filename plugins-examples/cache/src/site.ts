// What the config around a handler means for its keys. A hit skips the routes behind the cache, so
// whatever would have made them answer differently has to be in the key.
import { hash } from 'node:crypto';
import type { Context, HttpMatcher, HttpRequest, MaybePromise } from 'tsddy/sdk';

/** They give the same result for all requests of one key. The query is often left out of it. */
const BY_URL = new Set(['file', 'host', 'method', 'path', 'path_regexp', 'url_pattern']);

function siteOf({ wholeConfig, path }: Context) {
  const at = (depth: number) =>
    path.slice(0, depth).reduce((value, step) => Object(value[step]), Object(wholeConfig));
  // The path is apps, http, servers, a name, routes and a number, and then goes on within a site.
  const [apps, server, route] = [at(1), at(4), at(6)];
  return route.terminal
    ? { apps, server, routes: route, place: path.slice(6) }
    : { apps, server, routes: server.routes, place: path };
}

const digests = new WeakMap<object, string>();

/** The adapter numbers the groups of routes through all sites, so they are numbered anew. */
function digestOf(config: unknown): string {
  const groups = new Map<string, number>();
  const renumber = (key: string, value: unknown) =>
    key === 'group' && typeof value === 'string' && /^group\d+$/.test(value)
      ? groups.getOrInsert(value, groups.size)
      : value;
  return digests.getOrInsertComputed(Object(config), () =>
    hash('sha256', JSON.stringify(config ?? null, renumber)),
  );
}

/**
 * Sets a handler's responses apart from those of others, which may serve the same URL to other
 * people. It changes with the config of the handler's site, since a new guard or back end there
 * must take effect at once, and stays the same over any other reload.
 */
export function scopeOf(ctx: Context): string {
  const { apps, server, routes, place } = siteOf(ctx);
  const configs = [routes, server.named_routes, apps.cache].map(digestOf);
  return hash('sha256', JSON.stringify([place, server.listen, configs]), 'base64url').slice(0, 22);
}

function* matchersOfSets(sets: unknown): Generator<[name: string, config: unknown]> {
  for (const set of Array.isArray(sets) ? sets : []) {
    for (const [name, config] of Object.entries(Object(set))) {
      if (name === 'not') yield* matchersOfSets(config);
      else if (!BY_URL.has(name)) yield [name, config];
    }
  }
}

function* matchersIn(config: unknown): Generator<[name: string, config: unknown]> {
  if (typeof config !== 'object' || config === null) return;
  for (const [key, value] of Object.entries(config)) {
    if (key === 'match') yield* matchersOfSets(value);
    // Those go by the answer of a back end, or by an error.
    else if (key !== 'handle_response' && key !== 'errors') yield* matchersIn(value);
  }
}

function outcomeOf(matcher: HttpMatcher, request: HttpRequest): MaybePromise<unknown> {
  try {
    const outcome = matcher.match(request);
    return outcome instanceof Promise ? outcome.catch(() => 'failed') : outcome;
  } catch {
    return 'failed';
  }
}

/**
 * Tells clients apart as the site's own matchers do, by their address, a header or the like. So what
 * `handle @staff` has sent is kept only for those whom `@staff` matches.
 */
export async function audienceFinder(
  ctx: Context,
): Promise<(request: HttpRequest) => MaybePromise<string>> {
  const { server, routes } = siteOf(ctx);
  const written = matchersIn([routes, server.named_routes]);
  const matchers: HttpMatcher[] = [];
  for (const text of new Set(written.map(([name, config]) => JSON.stringify({ [name]: config })))) {
    // A matcher that is wrong refuses the config when its own route is loaded, and names its line.
    const loaded = await ctx.loadMap('http.matchers', JSON.parse(text)).catch(() => []);
    matchers.push(...loaded.values());
  }
  if (matchers.length === 0) return () => '';
  return (request) => {
    // A regular expression must not leave its groups on the real request.
    const probe = request.fork({ headers: request.headers });
    probe.setPlaceholder = probe.providePlaceholders = () => undefined;
    const outcomes = matchers.map((matcher) => outcomeOf(matcher, probe));
    const isPending = outcomes.some((outcome) => outcome instanceof Promise);
    return isPending ? Promise.all(outcomes).then(String) : String(outcomes);
  };
}
