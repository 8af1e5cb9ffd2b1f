// Porkbun's API v3, as its reference is quoted by several clients. Numbers are texts, names come
// back whole, and every failure is a 400.
import { serveApi } from './server.ts';

const failure = (message) => [400, { status: 'ERROR', message }];
const success = (more) => [200, { status: 'SUCCESS', ...more }];

/** Porkbun's API for a memory zone. `access` is the provider's config. */
export async function startPorkbun(zone, keys = { apikey: 'pk1_key', secretapikey: 'sk1_secret' }) {
  let lastId = 100;
  const fullName = (subdomain) => (subdomain ? `${subdomain}.${zone.name}` : zone.name);
  const shown = ({ id, name, type, data, ttl, prio = '0' }) => ({
    id,
    name,
    type,
    content: data,
    ttl: String(ttl),
    prio,
    notes: '',
  });

  const api = await serveApi(({ method, path, body }) => {
    if (method !== 'POST') return failure('All HTTP request must use POST.');
    const { apikey, secretapikey, name, type, content, ttl = '600', prio } = JSON.parse(body);
    if (apikey !== keys.apikey || secretapikey !== keys.secretapikey) {
      return failure('Invalid API key. (002)');
    }
    const [, , action, domain, ...rest] = path.split('/').map(decodeURIComponent);
    if (domain !== zone.name) return failure('Invalid domain.');
    if (action === 'retrieve') return success({ records: zone.records.map(shown) });
    if (action === 'retrieveByNameType') {
      return success({ records: zone.at(fullName(rest[1]), rest[0]).map(shown) });
    }
    const record = { name: fullName(name), type, data: content, ttl: Math.max(ttl, 600), prio };
    if (action === 'create') {
      if (zone.at(record.name, type).some(({ data }) => data === content)) {
        return failure('Create error: We were unable to create the DNS record.');
      }
      zone.records.push({ ...record, id: String(++lastId) });
      return success({ id: lastId });
    }
    const old = zone.records.find(({ id }) => id === rest[0]);
    if (!old) return failure('Invalid record ID.');
    if (action === 'delete') zone.records.splice(zone.records.indexOf(old), 1);
    else if (action === 'edit') Object.assign(old, record);
    else return [404, 'Not Found'];
    return success();
  });
  const access = { api_key: keys.apikey, api_secret_key: keys.secretapikey, api_url: api.url };
  return { ...api, access };
}
