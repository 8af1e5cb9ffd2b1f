// What the config around a handler means for its keys. A hit skips the routes behind the cache, so
// whatever would have made them answer differently has to be in the key.
import { hash } from 'node:crypto';
import {
  placeholderText,
  type Context,
  type HttpMatcher,
  type HttpRequest,
  type MaybePromise,
} from 'tsddy/sdk';

/** They give the same result for all requests of one key. The query is often left out of it. */
const BY_URL = new Set(['file', 'host', 'method', 'path', 'path_regexp', 'url_pattern']);

/** The fields of handlers whose placeholders choose what is sent. */
const CHOOSING = new Set(['body', 'dial', 'Location', 'replace', 'root', 'try_files', 'uri']);
const OF_CLIENT = /^http\.(request\.(header|cookie|remote|tls)\b|auth\.|vars\.client_ip$)/;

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

const matchersIn = (config: unknown) =>
  fieldsIn(config).flatMap(([key, value]) => (key === 'match' ? matchersOfSets(value) : []));

function* fieldsIn(config: unknown): Generator<[key: string, value: unknown]> {
  if (typeof config !== 'object' || config === null) return;
  for (const entry of Object.entries(config)) {
    // Those go by the answer of a back end, or by an error.
    if (entry[0] === 'handle_response' || entry[0] === 'errors') continue;
    yield entry;
    yield* fieldsIn(entry[1]);
  }
}

const placeholdersIn = (config: unknown): string[] =>
  JSON.stringify(config ?? null).match(/(?<=\{)[\w.-]+(?=\})/g) ?? [];

/** By each placeholder that `map`, `vars` or `header_regexp` defines, those that it is made from. */
function definitionsIn(config: unknown): Map<string, string[]> {
  const definitions = new Map<string, string[]>();
  const define = (name: string, from: unknown) =>
    definitions.getOrInsert(name, []).push(...placeholdersIn(from));
  for (const [, value] of fieldsIn(config)) {
    const { handler, ...fields } = Object(value);
    if (handler === 'map') {
      const { destinations, ...inputs } = fields;
      for (const name of placeholdersIn(destinations)) define(name, inputs);
    } else if (handler === 'vars') {
      for (const [name, text] of Object.entries(fields)) define(`http.vars.${name}`, text);
    }
  }
  const groups = placeholdersIn(config).filter((name) => name.startsWith('http.regexp.'));
  for (const [matcher, rules] of matchersIn(config)) {
    for (const [header, rule] of matcher === 'header_regexp' ? Object.entries(Object(rules)) : []) {
      // A group is named with its expression, or else alone.
      const isOwn = (name: string) => {
        const [, , first, second] = name.split('.');
        return !second || first === Object(rule).name;
      };
      for (const name of groups.filter(isOwn)) define(name, `{http.request.header.${header}}`);
    }
  }
  return definitions;
}

/**
 * Gives what a client puts into the placeholders that choose a response, as in `root /srv/{header.Team}`.
 * One that is defined only behind the cache has no value yet, so its inputs count in its place.
 */
function choiceFinder(config: unknown): (request: HttpRequest) => string {
  const definitions = definitionsIn(config);
  function inputsOf(name: string): string[] {
    const names = new Set([name]);
    for (const each of names) for (const input of definitions.get(each) ?? []) names.add(input);
    return [...names].filter((each) => OF_CLIENT.test(each));
  }
  const chosen = fieldsIn(config).flatMap(([key, value]) =>
    CHOOSING.has(key) ? placeholdersIn(value) : [],
  );
  const matched = matchersIn(config)
    .flatMap(([name, rules]) => [
      ...placeholdersIn(rules),
      ...(name.startsWith('vars')
        ? Object.keys(Object(rules)).map((key) => `http.vars.${key}`)
        : []),
    ])
    .filter((name) => definitions.has(name));
  const choices = [...new Set([...chosen, ...matched])]
    .map((name) => ({ name, inputs: inputsOf(name) }))
    .filter(({ inputs }) => inputs.length > 0);
  if (choices.length === 0) return () => '';
  return (request) =>
    JSON.stringify(
      choices.map(({ name, inputs }) => {
        // A variable or a group that has a value may still be set again.
        const value = /^http\.(vars|regexp)\./.test(name) ? undefined : request.placeholder(name);
        if (value !== undefined) return placeholderText(value);
        return inputs.map((input) => placeholderText(request.placeholder(input)));
      }),
    );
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
  const choiceOf = choiceFinder([routes, server.named_routes]);
  if (matchers.length === 0) return choiceOf;
  return (request) => {
    // A regular expression must not leave its groups on the real request.
    const probe = request.fork({ headers: request.headers });
    probe.setPlaceholder = probe.providePlaceholders = () => undefined;
    const outcomes = [...matchers.map((matcher) => outcomeOf(matcher, probe)), choiceOf(request)];
    const isPending = outcomes.some((outcome) => outcome instanceof Promise);
    return isPending ? Promise.all(outcomes).then(String) : String(outcomes);
  };
}
