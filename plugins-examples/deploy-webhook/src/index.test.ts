import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { send, startServer } from 'tsddy/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { describeError, HeaderMap } from '../../../sdk/index.ts';
import { logged } from '../../../test/support/backends.ts';
import { isRunning, outputOf } from '../../../test/support/processes.ts';
import { delivery, FORGES, formOf, hmac, payload, SECRET } from '../../../test/support/pushes.ts';
import plugin from './index.ts';
import { readPush } from './push.ts';

const APP = `secret "${SECRET}"\nrepo me/app {$DIR}\n`;

const site = (lines) => `{
  admin 127.0.0.1:{$PORT_ADMIN}
}
:{$PORT} {
  deploy_webhook /webhook {\n${lines}\n}
  handle {\nrespond site\n}
}`;

async function start(lines, files) {
  const server = await startServer(site(lines), { plugins: [plugin], files });
  const deploys = async () =>
    JSON.parse((await send(server.ports.PORT_ADMIN, '/deploy_webhook/deploys')).text);
  return Object.assign(server, {
    deploys,
    statuses: async () => (await deploys()).map(({ status }) => status),
    push: async (name) => (await server.send('/webhook', delivery(payload(name)))).status,
  });
}

describe('a delivery', () => {
  let server;
  beforeAll(async () => void (server = await start(`${APP}repo group/part/app {$DIR}\nrun true`)));
  afterAll(() => server.stop());

  const body = payload();
  const signed = (name, value) => ({ method: 'POST', headers: { [name]: value }, body });

  test.each([
    ['from Gitea', delivery(), 202],
    ['from Forgejo', signed('X-Forgejo-Signature', hmac(body)), 202],
    ['from GitHub', signed('X-Hub-Signature-256', `sha256=${hmac(body)}`), 202],
    ['as a form', delivery(String(new URLSearchParams({ payload: body }))), 202],
    ['for master, in other case', delivery(payload('Me/App', 'refs/heads/master')), 202],
    ['for another branch', delivery(payload('me/app', 'refs/heads/x/main')), 200],
    ['for a tag', delivery(payload('me/app', 'refs/tags/main')), 200],
    ['for another repository', delivery(payload('constructor')), 200],
    [
      'for a deleted branch',
      delivery(payload('me/app', undefined, { after: '0'.repeat(40) })),
      200,
    ],
    ['that is a ping', delivery('{}', { 'X-GitHub-Event': 'ping' }), 200],
    ['without a signature', { method: 'POST', body }, 401],
    ['with another secret', signed('X-Gitea-Signature', hmac(body, 'guess')), 401],
    ['with a short signature', signed('X-Gitea-Signature', hmac(body).slice(2)), 401],
    ['with a changed body', { ...delivery(), body: `${body} ` }, 401],
    ['that is not JSON', delivery('{'), 400],
    ['without a repository', delivery('{"ref":"refs/heads/main"}'), 400],
    ['by PUT', { ...delivery(), method: 'PUT' }, 405],
  ])('%s gets its status, and deploys only with 202', async (_, request, status) => {
    const count = async () => (await server.deploys()).reduce((sum, each) => sum + each.pushes, 0);
    const before = await count();
    expect((await server.send('/webhook', request)).status).toBe(status);
    expect((await count()) - before).toBe(status === 202 ? 1 : 0);
  });

  test.each([
    ...Object.keys(FORGES).map((forge) => [forge, 'JSON', String]),
    ...['GitHub', 'Gitea', 'Gogs'].map((forge) => [forge, 'a form', formOf]),
  ])('from %s as %s deploys, but only for the branch and the secret', async (forge, _, pack) => {
    const statusOf = async (branch, secret) =>
      (await server.send('/webhook', FORGES[forge]('me/app', branch, secret, pack))).status;
    expect(await statusOf('main', SECRET)).toBe(202);
    expect(await statusOf('other', SECRET)).toBe(200);
    expect(await statusOf('main', 'guess')).toBe(401);
  });

  test('may come from a subgroup of GitLab, or from Gitea by GET', async () => {
    expect(
      (await server.send('/webhook', FORGES.GitLab('group/part/app', 'main', SECRET))).status,
    ).toBe(202);
    const { headers } = delivery(body);
    expect((await server.send(`/webhook?${formOf(body)}`, { headers })).status).toBe(202);
    expect((await server.send(`/webhook?${formOf(body)}`)).status).toBe(401);
  });

  test('is not needed for the health check, and other paths belong to the site', async () => {
    expect((await server.send('/webhook')).text).toBe('{"status":"ok"}');
    expect((await server.send('/')).text).toBe('site');
  });
});

test('a body of arbitrary bytes or JSON gives 400', () => {
  const bodies = fc.oneof(
    fc.uint8Array(),
    fc.json().map((text) => Buffer.from(text)),
  );
  const property = fc.property(bodies, (body) => {
    expect(() => readPush(new HeaderMap(), body, [])).toThrow(
      expect.objectContaining({ status: 400 }),
    );
  });
  fc.assert(property, { seed: 1 });
});

test.each([
  ['repo me/app /srv', /secret/],
  ['secret ""\nrepo me/app /srv', /secret/],
  ['secret {env.TSDDY_UNSET}\nrepo me/app /srv', /the secret is empty/],
  ['secret {evn.SECRET}\nrepo me/app /srv', /unknown placeholder/],
  ['secret s', /name a repo or a map_file/],
  ['secret s\nmap_file /dev/null', /it is empty/],
  ['secret s\nrepo app /srv', /write it as owner\/name/],
  ['secret s\nrepo a/b /srv\nrepo A/B /opt', /A\/B is given twice/],
  ['secret s\nmap_file {$DIR}/absent.json', /cannot read the map file .*absent.json/],
])('%j is refused', async (lines, message) => {
  expect(await start(lines).catch(describeError)).toMatch(message);
});

test.each([
  ['{"me/app": "/a", "me/app": "/b"}', /me\/app is given twice/],
  ['{"me/app": "/a\\": \\"", "me\\/app" : "/b"}', /me\/app is given twice/],
  ['{"me/app": {"dir": "/a"}}', /me\/app has no folder/],
])('the map file %s is refused', async (map, message) => {
  const starting = start('secret s\nmap_file {$DIR}/map.json', { 'map.json': map });
  expect(await starting.catch(describeError)).toMatch(message);
});

test('the map file is read anew, in any Unicode encoding, and a broken one is not used', async () => {
  await using server = await start(`secret "${SECRET}"\nmap_file {$DIR}/map.json\nrun pwd`, {
    'map.json': '{}',
  });
  const file = `${server.dir}/map.json`;
  expect(await server.push()).toBe(200);
  writeFileSync(file, `\ufeff${JSON.stringify({ 'me/app': server.dir })}`, 'utf16le');
  expect(await server.push()).toBe(202);
  writeFileSync(file, '{"me/app": ');
  expect(await server.push()).toBe(202);
  expect(logged(server, 'error')).toEqual(['keeping the last good map']);
  await expect.poll(() => outputOf(server)).toEqual([server.dir, server.dir]);
});

test.each([
  [
    'run echo "$HOME;" {http.request.body}\nrun false\nrun echo late',
    'step 2 (false) exited with status 1',
    ['$HOME; {http.request.body}'],
  ],
  ['run sleep 120\ntimeout 50ms', 'step 1 (sleep) timed out', []],
])('%j fails, and runs no later command', async (lines, error, output) => {
  await using server = await start(APP + lines);
  await server.push();
  await expect.poll(server.deploys).toMatchObject([{ status: 'failed', error }]);
  expect(outputOf(server)).toEqual(output);
});

const GATED = `${APP}repo me/other {$DIR}/other
  run sh -c "echo $$; until [ -e {$DIR}/go ]; do sleep 0.05; done"`;

test('pushes during a deploy fold into one more for each folder, also over a reload', async () => {
  await using server = await start(GATED, { 'other/file': '' });
  for (const name of ['me/app', 'me/app', 'me/other']) await server.push(name);
  await server.reload(site(GATED));
  await server.push();
  expect(await server.statuses()).toEqual(['waiting', 'waiting', 'running']);
  writeFileSync(`${server.dir}/go`, '');
  await expect.poll(server.statuses).toEqual(Array(3).fill('succeeded'));
  const deploys = (await server.deploys()).reverse();
  expect(deploys.map((each) => `${each.repository} ${each.pushes}`)).toEqual([
    'me/app 1',
    'me/app 2',
    'me/other 1',
  ]);
  const times = deploys.flatMap((each) => [each.started_at, each.finished_at]);
  expect(times).toEqual(times.toSorted());
});

test('a stop ends the deploy that runs and cancels the one that waits', async () => {
  await using server = await start(GATED);
  await Promise.all([server.push(), server.push()]);
  await expect.poll(() => outputOf(server)).toHaveLength(1);
  await server.stop();
  expect(outputOf(server).map(isRunning)).toEqual([false]);
  expect(logged(server, 'error')).toEqual(['deploy cancelled', 'deploy cancelled']);
});
