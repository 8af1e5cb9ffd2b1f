// Checked against deSEC's source (desec-stack: views/records.py, serializers/records.py,
// pagination.py and settings.py).
import { recordOf, serveApi, setsOf } from './server.ts';

const PAGE = 2;
const MINIMUM_TTL = 900;

/** deSEC's API for a memory zone, with small pages. `access` is the provider's config. */
export async function startDesec(zone, token = 'desec-secret-token') {
  const subnameOf = (name) => name.slice(0, Math.max(name.length - zone.name.length - 1, 0));
  const api = await serveApi(({ method, path, query, headers, body, url }) => {
    if (headers.authorization !== `Token ${token}`) return [401, { detail: 'Invalid token.' }];
    if (path === `/domains/${zone.name}/`)
      return [200, { name: zone.name, minimum_ttl: MINIMUM_TTL }];
    if (path !== `/domains/${zone.name}/rrsets/`) return [404, { detail: 'Not found.' }];
    if (method === 'GET') {
      const sets = setsOf(zone)
        .map((set) => ({
          subname: subnameOf(set[0].name),
          type: set[0].type,
          ttl: set[0].ttl,
          records: set.map(({ value }) => value),
        }))
        .filter((set) => ['subname', 'type'].every((key) => set[key] === (query[key] ?? set[key])));
      if (sets.length <= PAGE) return [200, sets];
      if (query.cursor === undefined) return [400, { detail: 'Pagination required.' }];
      const end = Number(query.cursor ?? 0) + PAGE;
      const links = [
        `<${url.origin}${path}?cursor=>; rel="first"`,
        `<${url.origin}${path}?cursor=${end}>; rel="next"`,
      ];
      return [
        200,
        sets.slice(end - PAGE, end),
        { link: links.slice(0, end < sets.length ? 2 : 1).join(', ') },
      ];
    }
    if (method !== 'PUT') return [405, { detail: 'Method not allowed.' }];
    for (const { subname, type, ttl, records } of JSON.parse(body)) {
      const name = subname ? `${subname}.${zone.name}` : zone.name;
      const added = records.map((value) => recordOf(name, type, value, ttl));
      if (!(ttl >= MINIMUM_TTL))
        return [400, [{ ttl: [`Ensure this value is at least ${MINIMUM_TTL}.`] }]];
      if (ttl > 86_400)
        return [400, [{ ttl: ['Ensure this value is less than or equal to 86400.'] }]];
      if (subname === '@') return [400, [{ subname: ['Invalid subname.'] }]];
      if (added.some(({ data }) => !data)) return [400, [{ records: ['Invalid content.'] }]];
      zone.replace(name, type, []);
      zone.records.push(...added);
    }
    return [200, body];
  });
  return { ...api, access: { token, api_url: api.url } };
}
