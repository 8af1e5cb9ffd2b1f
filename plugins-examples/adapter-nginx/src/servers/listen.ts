// listen: which server blocks answer on which address.
import type { Site } from '../json/site.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { parameters } from '../syntax/units.ts';

/** An address, and the server blocks that share it. */
export interface Endpoint {
  readonly network: 'tcp4' | 'tcp6' | 'unix';
  /** Empty for every address of the network; the path of a Unix socket. */
  readonly host: string;
  readonly port: string;
  /** The first line that names it. */
  readonly at: Directive;
  readonly sites: Site[];
  readonly options: Set<string>;
  /** The server with `default_server`, or else the first. */
  fallback: Site;
}

const BUILT = ['default_server', 'ssl', 'http2', 'ipv6only=on'];

function addressOf(at: Directive): Pick<Endpoint, 'network' | 'host' | 'port'> {
  const [text = ''] = at.args;
  if (text.startsWith('unix:')) return { network: 'unix', host: text.slice(5), port: '' };
  const full = /^\d+$/.test(text) ? `*:${text}` : text;
  const [, v6, v4, port = '80'] =
    /^(?:\[([\da-f:.]+)\]|(\*|[\w.-]+))(?::(\d+))?$/i.exec(full) ?? [];
  const host = v6 ?? v4;
  if (!host || Number(port) < 1 || Number(port) > 65_535) {
    throw refuse(at, `"${text}" is not an address to listen on`);
  }
  const network = v6 ? 'tcp6' : 'tcp4';
  if (['*', '0.0.0.0', '::'].includes(host)) return { network, host: '', port };
  return { network, host: host === 'localhost' ? '127.0.0.1' : host.toLowerCase(), port };
}

function join(endpoint: Endpoint, site: Site, at: Directive): void {
  const words = at.args.slice(1).map((word) => (word === 'default' ? 'default_server' : word));
  if (words.includes('proxy_protocol')) throw refuse(at, '"proxy_protocol" is not supported');
  for (const name of parameters(words.filter((word) => !BUILT.includes(word))).keys()) {
    if (name !== 'ipv6only') site.conversion.warn(at, `"${name}" has no effect`);
  }
  if (words.includes('default_server')) {
    if (endpoint.options.has('default_server'))
      throw refuse(at, 'this address has a default server already');
    endpoint.fallback = site;
  }
  if (endpoint.sites.at(-1) === site)
    throw refuse(at, 'the server listens on this address already');
  endpoint.sites.push(site);
  for (const word of words) endpoint.options.add(word);
}

const isQuic = ({ args }: Directive) => args.includes('quic');

export function endpointsOf(sites: readonly Site[]): Endpoint[] {
  const endpoints = new Map<string, Endpoint>();
  for (const site of sites) {
    const written = site.scope.own('listen');
    const lines = written.filter((at) => !isQuic(at));
    for (const at of written.length > 0 ? lines : [{ ...site.scope.directive, args: ['80'] }]) {
      const address = addressOf(at);
      const fresh = { ...address, at, sites: [], options: new Set<string>(), fallback: site };
      join(endpoints.getOrInsert(JSON.stringify(address), fresh), site, at);
    }
  }
  // HTTP/3 is served beside TLS over TCP, for all servers of the address.
  for (const { scope, conversion } of sites) {
    for (const at of scope.own('listen').filter(isQuic)) {
      const options = endpoints.get(JSON.stringify(addressOf(at)))?.options;
      if (options?.has('ssl')) options.add('quic');
      else conversion.warn(at, 'HTTP/3 is served only where the same address has ssl');
    }
  }
  return [...endpoints.values()];
}

/** The endpoints of one socket. The first is the one to bind; the others are addresses it covers. */
export type Socket = readonly [Endpoint, ...Endpoint[]];

export function socketsOf(endpoints: readonly Endpoint[]): Socket[] {
  const portOf = ({ network, port }: Endpoint) => `${network} ${port}`;
  const wide = new Set(endpoints.filter(({ host }) => host === '').map(portOf));
  const isCovered = (each: Endpoint) => each.host !== '' && wide.has(portOf(each));
  const covered = Map.groupBy(endpoints.filter(isCovered), portOf);
  return endpoints
    .filter((each) => !isCovered(each))
    .map((bound) => [bound, ...(covered.get(portOf(bound)) ?? [])]);
}

export function listenAddress({ network, host, port, options }: Endpoint): string {
  if (network === 'unix') return `unix/${host}`;
  if (host === '') return options.has('ipv6only=off') ? `:${port}` : `${network}/:${port}`;
  return network === 'tcp6' ? `[${host}]:${port}` : `${host}:${port}`;
}
