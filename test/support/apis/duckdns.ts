// Checked against Duck DNS's specification (duckdns.org/spec.jsp) and libdns/duckdns.
import { serveApi } from './server.ts';

/** What Duck DNS takes for the caller's address. */
const DETECTED = '198.51.100.99';

/** Duck DNS's API for a memory zone below duckdns.org. `access` is the provider's config. */
export async function startDuckDns(zone, token = 'duckdns-secret-token') {
  const isOwn = (domain) => [zone.name, zone.name.split('.')[0]].includes(domain);
  const api = await serveApi(({ path, query }) => {
    if (path !== '/update' || query.token !== token || !query.domains.split(',').every(isOwn))
      return [200, 'KO'];
    const { txt, ipv6, ip = ipv6 ? undefined : DETECTED } = query;
    const isClearing = query.clear === 'true';
    for (const [type, value] of Object.entries(
      txt === undefined ? { A: ip, AAAA: ipv6 } : { TXT: txt },
    )) {
      if (value === undefined && !isClearing) continue;
      // A cleared TXT record stays, with an empty text.
      const values = isClearing ? (type === 'TXT' ? [''] : []) : [value];
      for (const name of [zone.name, `*.${zone.name}`]) zone.replace(name, type, values, 60);
    }
    return [200, 'OK'];
  });
  return { ...api, access: { api_token: token, api_url: api.url, resolver: zone.server } };
}
