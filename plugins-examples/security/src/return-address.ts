// Where a portal may send a browser after it has signed in or out.
import { parseAddresses, type HttpRequest } from 'tsddy/sdk';
import type { TrustedAddresses } from './config.ts';
import { claimAt, compileMatch, textsOf } from './rules.ts';

const LONGEST = 2000;

/** The origin that the browser sees, also behind a trusted proxy that ends TLS. */
export function originOf({ scheme, host, headers, fromTrustedProxy }: HttpRequest): string {
  const isSecure = fromTrustedProxy && headers.get('x-forwarded-proto') === 'https';
  return `${isSecure ? 'https' : scheme}://${host}`;
}

/**
 * The address as it will be sent, if it is well-formed and no step down to plain HTTP. Whatever
 * parsers disagree on is refused, and the caller judges the very URL that goes out.
 */
export function parseReturnAddress(text: string, origin: string): URL | undefined {
  if (!/^(https?:\/)?\/(?!\/)[^\x00-\x20\x7f]*$/i.test(text) || /^[^?#]*\\/.test(text))
    return undefined;
  const url = URL.parse(text, origin);
  if (!url || url.username || url.password) return undefined;
  // Cookies keep it as JSON, where a backslash in the query takes twice the room.
  if (url.href.replaceAll('\\', '__').length > LONGEST) return undefined;
  return url.protocol === 'https:' || origin.startsWith('http:') ? url : undefined;
}

/** A suffix counts from a dot on, and a pattern must fit the whole host. */
export async function compileTrust(rules: TrustedAddresses = []): Promise<(url: URL) => boolean> {
  const tests = await Promise.all(
    rules.map(async ({ domain_match_type: type, domain, path_match_type, path }) => {
      const wanted = {
        exact: domain,
        regex: `^(?:${domain})$`,
        suffix: domain.replace(/^\.?/, '.'),
      }[type];
      const fitsHost = await compileMatch(type, wanted, true);
      const fitsPath = await compileMatch(path_match_type, path);
      const dot = type === 'suffix' && !domain.startsWith('.') ? '.' : '';
      return (url: URL) => fitsHost(dot + url.host) && fitsPath(url.pathname);
    }),
  );
  return (url) => tests.some((test) => test(url));
}

const listAt = (value: unknown, key: string) => [claimAt(value, key) ?? []].flat();

const hostsIn = (routes: unknown[]): string[] =>
  routes.flatMap((route) => [
    ...listAt(route, 'match').flatMap((set) => textsOf(claimAt(set, 'host'))),
    ...listAt(route, 'handle').flatMap((handler) => hostsIn(listAt(handler, 'routes'))),
  ]);

/**
 * Tells whether a URL is of a site that a config names in full, or is the portal's own host on
 * another of the config's ports. Wildcards name nothing, as their hosts may be anyone's.
 */
export function sitesOf(json: unknown): (address: string, portalHost: string) => boolean {
  const servers = Object.values(Object(claimAt(json, 'apps', 'http', 'servers'))).map((server) => ({
    hosts: new Set(
      hostsIn(listAt(server, 'routes'))
        .filter((host) => !host.includes('*'))
        .map((host) => host.toLowerCase()),
    ),
    ports: textsOf(claimAt(server, 'listen'))
      .filter((address) => !address.includes('{'))
      .flatMap((address) => parseAddresses(address).map(({ port }) => String(port))),
  }));
  return (address, portalHost) => {
    const { hostname, port } = new URL(address);
    return servers.some(({ hosts, ports }) =>
      ports.includes(port)
        ? hosts.has(hostname) || hostname === portalHost
        : !port && hosts.has(hostname),
    );
  };
}
