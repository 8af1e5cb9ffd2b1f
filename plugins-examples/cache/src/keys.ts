import { hash } from 'node:crypto';
import {
  compilePattern,
  messageOf,
  type Context,
  type HeaderMap,
  type HttpRequest,
} from 'tsddy/sdk';
import type { KeyConfig, Settings } from './config.ts';

/** What a request is looked up by. */
export interface Key {
  /** Tells it from every other. It may hold credentials, and only its digest is kept. */
  readonly text: string;
  /** For Cache-Status and the admin API. */
  readonly name: string;
  readonly isHidden: boolean;
  /** The request headers that are a part of it. */
  readonly headers: readonly string[];
  /** What an unsafe request has to name to invalidate it. */
  readonly resource: string;
}

export interface KeyRule {
  keyOf(request: HttpRequest, scope: string, body?: Uint8Array): Key;
  resourceOf(host: string, uri: string): string;
}

/** Any client can send these, and frameworks take them for the method or a part of the URL. */
const OVERRIDE =
  /^(forwarded|x-(http-method(-override)?|method-override|(original|rewrite)-ur[il]|(original-)?host|forwarded-(port|prefix|protocol|scheme|server|ssl|uri)|script-name|url-scheme))$/;
/** The parts of Forwarded that only name a client or a proxy. */
const ADDRESS = /(?<=^|[;,] ?)(for|by)=("[\w.:[\]-]*"|[\w.:[\]-]*)(?=$|[;,])/gi;

const overridesIn = (headers: HeaderMap) =>
  headers
    .names()
    .filter((name) => OVERRIDE.test(name))
    .map((name) => {
      const value = headers.getAll(name).join();
      return [name, name === 'forwarded' ? value.replace(ADDRESS, '$1') : value];
    });

export const plainResource = (host: string, uri: string): string => host.toLowerCase() + uri;

function compileRule(config: KeyConfig, settings: Settings, ctx: Context): KeyRule {
  const headers = [...settings.headers, ...(config.headers ?? [])].map((name) =>
    name.toLowerCase(),
  );
  const template = config.template
    ? ctx.placeholders(config.template, { unknown: 'empty' })
    : undefined;
  const hostOf = (host: string) => (config.disable_host ? '' : host.toLowerCase());

  function targetOf(uri: string): string {
    const mark = uri.indexOf('?');
    if (mark < 0 || !(config.disable_query || config.sort_query)) return uri;
    if (config.disable_query) return uri.slice(0, mark);
    // The order of the values of one name may matter, and the sort is stable.
    const pairs = uri
      .slice(mark + 1)
      .split('&')
      .map((pair) => ({ pair, name: pair.split('=', 1).join() }));
    pairs.sort((a, b) => Number(a.name > b.name) - Number(a.name < b.name));
    return `${uri.slice(0, mark)}?${pairs.map(({ pair }) => pair).join('&')}`;
  }

  const resourceOf = (host: string, uri: string) => hostOf(host) + targetOf(uri);

  function keyOf(request: HttpRequest, scope: string, body?: Uint8Array): Key {
    const { host, uri, original } = request;
    const method = body ? request.method : 'GET';
    const parts = template
      ? [template(request)]
      : [
          config.disable_method ? '' : method,
          config.disable_scheme ? '' : request.scheme,
          hostOf(host),
          targetOf(original.uri),
        ];
    const name = parts.filter(Boolean).join('-');
    // A back end may go by either target, as PHP does behind try_files.
    if (!template && uri !== original.uri) parts.push(targetOf(uri));
    // The proxy passes on what a trusted one in front says, and links and redirects are made from it.
    if (request.fromTrustedProxy && !template) {
      if (!config.disable_scheme) parts.push(request.headers.getAll('x-forwarded-proto').join());
      if (!config.disable_host) parts.push(request.headers.getAll('x-forwarded-host').join());
    }
    const bodyHash = body && !config.disable_body ? hash('sha256', body) : '';
    return {
      text: JSON.stringify([
        scope,
        parts,
        bodyHash,
        overridesIn(request.headers),
        headers.map((each) => request.headers.getAll(each)),
      ]),
      name: config.hash ? hash('sha256', name).slice(0, 32) : name,
      isHidden: config.hide ?? false,
      headers,
      // A cached POST must not invalidate itself.
      resource: `${body ? `${method} ` : ''}${resourceOf(host, original.uri)}`,
    };
  }
  return { keyOf, resourceOf };
}

/** Finds the rule for a target: the first of `cache_keys` that matches, or else `key`. */
export async function keyRules(
  settings: Settings,
  ctx: Context,
): Promise<(uri: string) => KeyRule> {
  const usual = compileRule(settings.key, settings, ctx);
  const special = await Array.fromAsync(settings.keys, async ([source, config]) => ({
    pattern: await patternOf(source, ctx),
    rule: compileRule(config, settings, ctx),
  }));
  return (uri) => special.find(({ pattern }) => pattern.test(uri))?.rule ?? usual;
}

export const patternOf = (source: string, ctx: Context) =>
  compilePattern(source).catch((error: unknown) => {
    throw ctx.error(messageOf(error));
  });

/** The key of the variant that these request headers select. */
export function variantKey(key: Key, vary: readonly string[], headers: HeaderMap): string {
  if (vary.length === 0) return key.text;
  const values = vary.map((name) => {
    if (!headers.has(name)) return name;
    const value = headers.getAll(name).join(', ');
    // Case and spaces are known to mean nothing only in these.
    const isList = name === 'accept-encoding' || name === 'accept-language';
    return [name, isList ? value.replaceAll(' ', '').toLowerCase() : value];
  });
  return key.text + JSON.stringify(values);
}
