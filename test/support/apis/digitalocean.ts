// Written from DigitalOcean's OpenAPI description (specification/resources/domains). The final dot
// that a target needs is not in it, but is reported in that repository's issue 884.
import { serveApi } from './server.ts';

const PAGE = 2;
const NEEDED = { MX: ['priority'], SRV: ['priority', 'port', 'weight'], CAA: ['flags', 'tag'] };
const NULLS = { priority: null, port: null, weight: null, flags: null, tag: null };

const failure = (status, id, message) => [status, { id, message }];
const notFound = failure(404, 'not_found', 'The resource you requested could not be found.');

/** DigitalOcean's API for a memory zone, with small pages. `access` is the provider's config. */
export async function startDigitalOcean(zone, token = 'dop_v1_secret') {
  let lastId = 0;
  const shown = ({ name, ...record }) => ({
    ...NULLS,
    ...record,
    name: name.slice(0, -zone.name.length - 1) || '@',
    data: record.type !== 'TXT' && record.data === zone.name ? '@' : record.data,
  });

  function list({ name, type, page = 1 }, url) {
    const all = [{ id: 0, type: 'SOA', name: zone.name, data: '1800', ttl: 1800 }, ...zone.records];
    const found = all.filter(
      (each) => each.name === (name ?? each.name) && each.type === (type ?? each.type),
    );
    const end = page * PAGE;
    url.searchParams.set('page', Number(page) + 1);
    const links = end < found.length ? { pages: { next: url.href } } : {};
    return [
      200,
      {
        domain_records: found.slice(end - PAGE, end).map(shown),
        links,
        meta: { total: found.length },
      },
    ];
  }

  function save({ name, ttl = 1800, ...given }, old) {
    const invalid = (message) => failure(422, 'unprocessable_entity', message);
    const kindOf = (part) => (part === 'tag' ? 'string' : 'number');
    const missing = NEEDED[given.type]?.find((part) => typeof given[part] !== kindOf(part));
    if (missing) return invalid(`${missing} is required`);
    if (ttl < 30) return invalid('Ttl must be greater than or equal to 30');
    if (['CNAME', 'MX', 'NS', 'SRV'].includes(given.type)) {
      if (!given.data.endsWith('.')) return invalid('Data needs to end with a dot (.)');
      given.data = given.data.slice(0, -1);
    }
    const record = { ...given, ttl, name: name === '@' ? zone.name : `${name}.${zone.name}` };
    if (old) return [200, { domain_record: shown(Object.assign(old, record)) }];
    zone.records.push({ ...record, id: ++lastId });
    return [201, { domain_record: shown(zone.records.at(-1)) }];
  }

  const api = await serveApi(({ method, path, query, headers, body, url }) => {
    if (headers.authorization !== `Bearer ${token}`) {
      return failure(401, 'unauthorized', 'Unable to authenticate you.');
    }
    const [, domain, id] = /^\/domains\/([^/]+)\/records(?:\/(\d+))?$/.exec(path) ?? [];
    if (domain !== zone.name) return notFound;
    if (!id) return method === 'POST' ? save(JSON.parse(body)) : list(query, url);
    const old = zone.records.find((each) => each.id === Number(id));
    if (!old) return notFound;
    if (method !== 'DELETE') return save(JSON.parse(body), old);
    zone.records.splice(zone.records.indexOf(old), 1);
    return [204, ''];
  });
  return { ...api, access: { auth_token: token, api_url: api.url } };
}
