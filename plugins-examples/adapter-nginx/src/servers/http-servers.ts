// One HTTP server for each socket, which picks the server block for a request.
import type { ModuleConfig, RouteConfig } from 'tsddy/sdk';
import type { Conversion } from '../conversion.ts';
import { assign, equals, fits, literal, read, run, STATE, when } from '../json/routes.ts';
import { Site } from '../json/site.ts';
import { noteUri } from '../json/uri.ts';
import { serverRoutes } from '../phases/locations.ts';
import type { Scope } from '../scope.ts';
import { refuse } from '../syntax/directive.ts';
import { endpointsOf, listenAddress, socketsOf, type Endpoint, type Socket } from './listen.ts';
import { serverNames } from './names.ts';
import { connectionPolicies } from './tls.ts';

function siteOf(scope: Scope, index: number, conversion: Conversion): Site {
  const site = new Site(`server${index}`, scope, conversion);
  const start = serverRoutes(site);
  const [name = ''] = scope.own('server_name')[0]?.args ?? [];
  const named = assign({ [STATE.serverName]: literal(name.replace(/^\./, '').toLowerCase()) });
  const hostless = when(equals(STATE.host, ''), assign({ [STATE.host]: read(STATE.serverName) }));
  site.define('enter', [named, hostless, ...site.lookups.values(), start]);
  return site;
}

function chooseServer({ sites, fallback }: Endpoint): RouteConfig[] {
  const named = serverNames(sites, fallback.conversion).map(({ server, name, pattern }) => {
    const match = pattern ? fits(STATE.host, pattern) : equals(STATE.host, literal(name));
    return when(match, server.jump('enter'));
  });
  return [...named, fallback.jump('enter')];
}

function serverFor(socket: Socket): ModuleConfig {
  const [bound, ...covered] = socket;
  const isSecure = bound.options.has('ssl');
  const odd = covered.find(({ options }) => options.has('ssl') !== isSecure);
  if (odd) throw refuse(odd.at, `port ${odd.port} cannot be served both with and without ssl`);
  const policies = () => [
    ...covered.flatMap((each) => connectionPolicies(each, { local_ip: { ranges: [each.host] } })),
    ...connectionPolicies(bound, {}),
  ];
  const sites = socket.flatMap((endpoint) => endpoint.sites);
  return {
    routes: [
      run({ handler: 'nginx_request' }),
      noteUri(),
      ...covered.map((each) =>
        when(equals('{http.request.local.host}', each.host), ...chooseServer(each)),
      ),
      ...chooseServer(bound),
    ],
    named_routes: Object.fromEntries(sites.flatMap((site) => Object.entries(site.namedRoutes))),
    // nginx gets no certificates and opens no ports of its own accord.
    automatic_https: { disable: true },
    protocols: [
      'h1',
      isSecure || !bound.options.has('http2') ? 'h2' : 'h2c',
      ...(socket.some(({ options }) => options.has('quic')) ? ['h3'] : []),
    ],
    ...(isSecure && { tls_connection_policies: policies() }),
  };
}

/** One port on all of IPv4 and all of IPv6 is one socket, which works without IPv6 too. */
function joinFamilies(addresses: string[]): string[] {
  const all = new Set(addresses);
  return addresses.flatMap((address) => {
    const port = /^tcp[46]\/(:\d+)$/.exec(address)?.[1];
    const isBoth = all.has(`tcp4/${port}`) && all.has(`tcp6/${port}`);
    if (!port || !isBoth) return address;
    return address.startsWith('tcp4') ? port : [];
  });
}

export function httpServers(blocks: readonly Scope[], conversion: Conversion): ModuleConfig {
  const sites = blocks.map((scope, index) => siteOf(scope, index, conversion));
  const servers = new Map<string, { server: ModuleConfig; bound: Endpoint; listen: string[] }>();
  for (const socket of socketsOf(endpointsOf(sites))) {
    const [server, bound] = [serverFor(socket), socket[0]];
    const alike = servers.getOrInsert(JSON.stringify(server), { server, bound, listen: [] });
    alike.listen.push(listenAddress(bound));
  }
  return Object.fromEntries(
    [...servers.values()].map(({ server, bound, listen }, index) => [
      `srv${index}`,
      conversion.from(bound.at, { listen: joinFamilies(listen), ...server }),
    ]),
  );
}
