import { once } from 'node:events';
import https from 'node:https';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { send, startServer } from '../../../test/kit/index.ts';
import { localRoot, makeAuthority, visit } from '../../../test/support/certificates.ts';

const identity = { identifiers: ['localhost'], issuers: [{ module: 'internal' }] };
const config = (access_control) => ({
  admin: { identity, remote: { listen: '127.0.0.1:{$PORT}', access_control } },
  apps: {
    http: { '@id': 'http', servers: { a: { '@id': 'a' }, ab: { '@id': 'ab' } } },
  },
});
const A = '/config/apps/http/servers/a';

const clients = {};
let server, ca, access;
beforeAll(async () => {
  const [own, team] = [await makeAuthority('Own'), await makeAuthority('Team')];
  for (const name of ['owner', 'reader', 'sibling']) clients[name] = await own.issue(name);
  const branch = await makeAuthority('Branch', team);
  const member = await branch.issue('member');
  clients.member = { ...member, cert: `${member.cert}\n${branch.cert}` };
  clients.borrower = { ...member, cert: `${clients.member.cert}\n${clients.owner.cert}` };
  access = [
    { public_keys: [clients.owner.der] },
    { public_keys: [clients.reader.der], permissions: [{ paths: [A, '/id/'], methods: ['GET'] }] },
    { public_keys: [team.der], permissions: [{ paths: ['/config/apps/'] }] },
  ];
  server = await startServer(config(access));
  await vi.waitFor(async () => {
    ca = await localRoot(path.join(server.dir, 'data'));
    expect(await statusFor('owner', 'GET', '/config/')).toBe(200);
  }, 30_000);
});
afterAll(() => server.stop());

const tlsOf = (name) => ({ ca, cert: clients[name]?.cert, key: clients[name]?.key });
const statusFor = (name, method, target) =>
  send(server.port, target, { method, tls: tlsOf(name) }).then(
    ({ status }) => status,
    () => 'turned away',
  );

test.for([
  ['reader', 'GET', A, 200],
  ['reader', 'GET', `${A}/listen`, 200],
  ['reader', 'GET', '/id/a', 200],
  ['reader', 'GET', `${A}b`, 403],
  ['reader', 'GET', '/id/ab', 403],
  ['reader', 'GET', '/id/http', 403],
  ['reader', 'GET', `${A}/%2e%2e/ab`, 400],
  ['reader', 'DELETE', A, 403],
  ['member', 'GET', A, 200],
  ['member', 'POST', '/stop', 403],
  ['borrower', 'GET', '/config/admin', 403],
  ['sibling', 'GET', A, 'turned away'],
  ['no one', 'GET', A, 'turned away'],
])('%s asking %s %s gets %s', async ([name, method, target, status]) => {
  expect(await statusFor(name, method, target)).toBe(status);
});

test('a client below an intermediate is still known when it offers an earlier session', async () => {
  const { session } = await visit(server.port, 'localhost', tlsOf('member'));
  const again = await visit(server.port, 'localhost', { ...tlsOf('member'), session });
  expect(again.status).toBe(403);
});

test('a client that is struck from the list loses its open connection too', async () => {
  const agent = new https.Agent({ keepAlive: true, ...tlsOf('owner') });
  async function ask() {
    const request = https.get({
      agent,
      host: '127.0.0.1',
      servername: 'localhost',
      port: server.port,
      path: A,
    });
    const [response] = await once(request, 'response');
    await text(response);
    return [response.statusCode, request.reusedSocket];
  }
  expect(await ask()).toEqual([200, false]);
  await server.reload(config(access.slice(1)));
  expect(await ask()).toEqual([401, true]);
  agent.destroy();
  await server.reload(config(access));
});

test('the http loader presents the identity of its server', async () => {
  const authority = await makeAuthority();
  const { cert, key } = await authority.issue('127.0.0.1');
  let shown;
  await using source = https.createServer({
    cert,
    key,
    requestCert: true,
    rejectUnauthorized: false,
  });
  source.on('request', (request, response) => {
    shown = request.socket.getPeerX509Certificate()?.subjectAltName;
    response.end();
  });
  await once(source.listen(0, '127.0.0.1'), 'listening');
  const tls = { use_server_identity: true, root_ca_pem_files: ['{$DIR}/root.pem'] };
  const load = { module: 'http', url: `https://127.0.0.1:${source.address().port}`, tls };
  await using _ = await startServer(
    { admin: { identity, config: { load } } },
    { files: { 'root.pem': authority.cert } },
  );
  await expect.poll(() => shown).toBe('DNS:localhost');
});

test.for([
  [{ remote: {} }, 'needs "identity"'],
  [{ identity, remote: { access_control: [{ public_keys: ['AAAA'] }] } }, 'not a certificate'],
])('the admin config %j is refused', async ([admin, message]) => {
  await expect(server.host.inspect({ json: { admin } }, () => {})).rejects.toThrow(message);
});
