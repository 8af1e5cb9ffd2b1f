// Checked against the API's reference as Cloudflare's own client has it (cloudflare-typescript,
// resources/dns/records.ts), against libdns/cloudflare, and against error bodies in public bug reports.
import { randomUUID } from 'node:crypto';
import { recordOf, serveApi } from './server.ts';

const PAGE = 2;
const ok = (result, more = {}) => [200, { success: true, errors: [], result, ...more }];
const failure = (status, code, message, more) => [
  status,
  { success: false, errors: [{ code, message, ...more }], messages: [], result: null },
];

/** Cloudflare's API for a memory zone, with small pages. `access` is the provider's config. */
export async function startCloudflare(zone, token = 'cloudflare-secret-token') {
  const view = (record) => {
    const { id = randomUUID(), name, type, data, value = data, ttl = 1, priority } = record;
    return {
      id: (record.id = id),
      name,
      type,
      content: value,
      ttl: record.proxied ? 1 : ttl,
      priority,
    };
  };
  const zones = [
    { id: 'z0', name: zone.name, status: 'moved' },
    { id: 'z1', name: zone.name, status: 'active' },
  ];
  const api = await serveApi(({ method, path, query, headers, body }) => {
    if (!/^Bearer [\w-]+$/.test(headers.authorization)) {
      const error_chain = [{ code: 6111, message: 'Invalid format for Authorization header' }];
      return failure(400, 6003, 'Invalid request headers', { error_chain });
    }
    if (headers.authorization !== `Bearer ${token}`)
      return failure(403, 9109, 'Invalid access token');
    if (path === '/zones') return ok(query.name === zone.name ? zones : []);
    const [matched, id] = /^\/zones\/z1\/dns_records(?:\/(.+))?$/.exec(path) ?? [];
    if (!matched) return failure(404, 7003, 'Could not route to the path');
    if (method === 'GET') {
      const all = query.name ? zone.at(query.name, query.type) : zone.records;
      const result_info = { page: Number(query.page), total_pages: Math.ceil(all.length / PAGE) };
      return ok(all.slice((query.page - 1) * PAGE, query.page * PAGE).map(view), { result_info });
    }
    const old = zone.records.find((record) => id && record.id === id);
    if (id && !old) return failure(404, 81_044, 'Record does not exist.');
    if (method === 'DELETE') return ok(view(zone.records.splice(zone.records.indexOf(old), 1)[0]));
    const { name, type, content, ttl, priority } = JSON.parse(body);
    const record = { ...recordOf(name, type, content, ttl), priority };
    if (ttl !== 1 && !(ttl >= 60 && ttl <= 86_400)) return failure(400, 9021, 'Invalid TTL.');
    if (!record.data) return failure(400, 9005, 'Content is invalid.');
    if (old) return ok(view(Object.assign(old, record)));
    if (zone.at(name, type).some(({ data }) => data === record.data)) {
      return failure(400, 81_058, 'An identical record already exists.');
    }
    zone.records.push(record);
    return ok(view(record));
  });
  return { ...api, access: { api_token: token, api_url: api.url } };
}
