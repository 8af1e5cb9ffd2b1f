// What a forge sends when someone pushes. Checked against the sources of Gitea
// (services/webhook/deliver.go), Gogs (internal/database/webhook.go) and GitLab (web_hook_service.rb),
// and for the payloads of GitLab and Bitbucket against the recorded ones of go-playground/webhooks.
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

export const formOf = (json) => String(new URLSearchParams({ payload: json }));

const post = (headers, body) => ({ method: 'POST', headers, body });

/** By forge, the request for a push to `branch` of `name`. `pack` makes the body out of the JSON. */
export const FORGES = {
  GitHub(name, branch, secret, pack = String) {
    const body = pack(payload(name, `refs/heads/${branch}`));
    const sha1 = createHmac('sha1', secret).update(body).digest('hex');
    const signatures = {
      'X-Hub-Signature': `sha1=${sha1}`,
      'X-Hub-Signature-256': `sha256=${hmac(body, secret)}`,
    };
    return post({ 'X-GitHub-Event': 'push', ...signatures }, body);
  },
  Gitea(name, branch, secret, pack = String) {
    // Long enough to be read in slices, with escapes at every place in them.
    const json = payload(name, `refs/heads/${branch}`, { message: 'é + 100% &a'.repeat(4000) });
    const mac = hmac(json, secret);
    const signatures = {
      'X-Gitea-Signature': mac,
      'X-Gogs-Signature': mac,
      'X-Hub-Signature-256': `sha256=${mac}`,
    };
    return post({ 'X-Gitea-Event': 'push', 'X-GitHub-Event': 'push', ...signatures }, pack(json));
  },
  Gogs(name, branch, secret, pack = String) {
    const json = payload(name, `refs/heads/${branch}`);
    return post({ 'X-Gogs-Event': 'push', 'X-Gogs-Signature': hmac(json, secret) }, pack(json));
  },
  GitLab(name, branch, secret) {
    const json = {
      object_kind: 'push',
      ref: `refs/heads/${branch}`,
      project: { path_with_namespace: name },
      repository: { name: 'App' },
    };
    return post({ 'X-Gitlab-Event': 'Push Hook', 'X-Gitlab-Token': secret }, JSON.stringify(json));
  },
  'Bitbucket Cloud'(name, branch, secret) {
    const changes = [
      { new: null, old: { type: 'branch', name: 'main' } },
      { new: { type: 'tag', name: 'main' }, old: null },
      { new: { type: 'branch', name: branch }, old: null },
    ];
    const body = JSON.stringify({ repository: { full_name: name }, push: { changes } });
    return post(
      { 'X-Event-Key': 'repo:push', 'X-Hub-Signature': `sha256=${hmac(body, secret)}` },
      body,
    );
  },
  'Bitbucket Data Center'(name, branch, secret) {
    const [key, slug] = name.split('/');
    const changes = [
      { ref: { id: 'refs/heads/main' }, type: 'DELETE' },
      { ref: { id: `refs/heads/${branch}` }, type: 'UPDATE' },
    ];
    const body = JSON.stringify({
      repository: { slug, project: { key: key.toUpperCase() } },
      changes,
    });
    return post(
      { 'X-Event-Key': 'repo:refs_changed', 'X-Hub-Signature': `sha256=${hmac(body, secret)}` },
      body,
    );
  },
};
