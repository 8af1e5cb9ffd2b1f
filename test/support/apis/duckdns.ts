import { serveApi } from './server.ts';

const TYPES = { ip: 'A', ipv6: 'AAAA', txt: 'TXT' };

/** Duck DNS's API for a memory zone below duckdns.org. `access` is the provider's config. */
export async function startDuckDns(zone, token = 'duckdns-secret-token') {
  const api = await serveApi(({ path, query }) => {
    const isOwn = [zone.name, zone.name.split('.')[0]].includes(query.domains);
    if (path !== '/update' || query.token !== token || !isOwn) return [200, 'KO'];
    for (const [parameter, type] of Object.entries(TYPES)) {
      if (!(parameter in query)) continue;
      for (const name of [zone.name, `*.${zone.name}`])
        zone.replace(name, type, query.clear ? [] : [query[parameter]], 60);
    }
    return [200, 'OK'];
  });
  return { ...api, access: { api_token: token, api_url: api.url, resolver: zone.server } };
}
