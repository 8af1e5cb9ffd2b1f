// Checked against acme-dns's source (api.go, auth.go, validation.go and db.go).
import { randomBytes, randomUUID } from 'node:crypto';
import { serveApi } from './server.ts';

/** An acme-dns server whose names are in a memory zone. `register` gives what /register would. */
export async function startAcmeDns(zone) {
  const accounts = new Map();
  const api = await serveApi(({ method, path, headers, body }) => {
    if (method !== 'POST' || path !== '/update') return [404, '404 page not found'];
    const account = accounts.get(headers['x-api-user']);
    const { subdomain, txt } = JSON.parse(body);
    if (!account || account.password !== headers['x-api-key'] || account.subdomain !== subdomain) {
      return [401, { error: 'forbidden' }];
    }
    if (!/^[\w-]{43}$/.test(txt)) return [400, { error: 'bad_txt' }];
    const kept = zone.at(account.fulldomain, 'TXT').slice(-1);
    zone.replace(account.fulldomain, 'TXT', [...kept.map(({ data }) => data), txt], 1);
    return [200, { txt }];
  });
  function register() {
    const [username, subdomain] = [randomUUID(), randomUUID()];
    const password = randomBytes(30).toString('base64url');
    const fulldomain = `${subdomain}.auth.${zone.name}`;
    accounts.set(username, { username, password, fulldomain, subdomain, allowfrom: [] });
    return accounts.get(username);
  }
  return { ...api, register };
}
