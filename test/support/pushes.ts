// What a forge sends when someone pushes.
import { createHmac } from 'node:crypto';

export const SECRET = 'open sesame';

export const payload = (name = 'me/app', ref = 'refs/heads/main', more = {}) =>
  JSON.stringify({ ref, repository: { full_name: name }, ...more }, null, 2);

export const hmac = (body, secret = SECRET) =>
  createHmac('sha256', secret).update(body).digest('hex');

/** The options of a request that delivers `body`, signed as Gitea does. */
export const delivery = (body = payload(), headers = {}) => ({
  method: 'POST',
  headers: { 'X-Gitea-Signature': hmac(body), ...headers },
  body,
});
