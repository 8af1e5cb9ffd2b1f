import { once } from 'node:events';
import http from 'node:http';
import { compareSync, hashSync } from 'bcryptjs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { freePort, startHandler, startModule, startServer } from '../../../../test/kit/index.ts';
import { refusalOf, serveEach, siteOf } from '../../../../test/support/directives.ts';
import { pluginOf } from '../../../../test/support/sites.ts';

const as = (credentials) => ({
  headers: { Authorization: `Basic ${Buffer.from(credentials).toString('base64')}` },
});
const guarded = (line, accounts) =>
  `basic_auth ${line} {\n${accounts}\n}\nrespond {http.auth.user.id}`;

/** The example of the Argon2 reference implementation, for the password "password". */
const ARGON =
  '$argon2id$v=19$m=65536,t=2,p=1$c29tZXNhbHQ$CTFhFdXPJO1aFaMaO6Mm5c8y7cJHAph8ArZWb2GRPPc';
const WITH_BCRYPT = guarded('', `ann ${hashSync('a:é', 4)}\nbob ${btoa(hashSync('b', 4))}`);
const WITH_ARGON = guarded('argon2id `the "inner" circle`', `ann ${ARGON}`);
const sites = serveEach([WITH_BCRYPT, WITH_ARGON]);

test.each([
  ['ann:a:é', WITH_BCRYPT, 'ann'],
  ['bob:b', WITH_BCRYPT, 'bob'],
  ['ann:password', WITH_ARGON, 'ann'],
])('%s is let in', async (credentials, site, text) => {
  expect(await sites.send(site, '/', as(credentials))).toMatchObject({ status: 200, text });
});

test.each(['ann:b', 'Ann:a:é', 'eve:a:é', 'ann', ':', ''])('"%s" gets 401', async (credentials) => {
  expect(await sites.send(WITH_BCRYPT, '/', as(credentials))).toMatchObject({
    status: 401,
    headers: { 'www-authenticate': 'Basic realm="restricted"' },
  });
});

test('a wrong argon2id password is challenged with the realm', async () => {
  const { headers } = await sites.send(WITH_ARGON, '/', as('ann:wrong'));
  expect(headers['www-authenticate']).toBe('Basic realm="the \\"inner\\" circle"');
});

test('bcrypt agrees with an independent implementation, both ways', async () => {
  await using bcrypt = await startModule('http.authentication.hashes.bcrypt', { cost: 4 });
  const property = fc.asyncProperty(
    fc.string({ unit: 'grapheme', maxLength: 40, size: 'max' }),
    async (text) => {
      const bytes = Buffer.from(text);
      expect(await bcrypt.instance.compare(hashSync(text, 4), bytes)).toBe(true);
      expect(await bcrypt.instance.compare(hashSync(`x${text}`, 4), bytes)).toBe(false);
      const short = text.toWellFormed().slice(0, 10).toWellFormed();
      expect(compareSync(short, await bcrypt.instance.hash(Buffer.from(short)))).toBe(true);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test.each([
  ['an empty password', '', hashSync('', 4)],
  ['a password with a zero byte', 'a\0b', hashSync('a\0b', 4)],
  ['bytes past the 72nd', 'x'.repeat(100), hashSync('x'.repeat(72), 4)],
  ...['2', '2a', '2x', '2y'].map((version) => [
    version,
    'é',
    hashSync('é', 4).replace('2b', version),
  ]),
  [
    'spare bits',
    'a',
    hashSync('a', `$2a$04$${'.'.repeat(22)}`).replace('.'.repeat(22), `${'.'.repeat(21)}N`),
  ],
])('bcrypt takes %s as Caddy does', async (_, password, hash) => {
  await using bcrypt = await startModule('http.authentication.hashes.bcrypt', {});
  expect(await bcrypt.instance.compare(hash, Buffer.from(password))).toBe(true);
  expect(await bcrypt.instance.compare(hash, Buffer.from(`y${password}`))).toBe(false);
});

test('guesses hold up a user by one turn, and are dropped when their clients leave', async () => {
  const compared = [];
  const gates = [];
  async function compare(hash, password) {
    compared.push(String(Buffer.from(password)));
    await new Promise((resolve) => gates.push(resolve));
    return `$${Buffer.from(password)}` === hash;
  }
  const seen = { arrived: 0, left: 0 };
  const plugin = pluginOf({
    'http.authentication.hashes.plain': () => ({ recognizes: () => true, compare }),
    'http.handlers.count': () => ({
      handle(_, response, next) {
        seen.arrived++;
        response.onClose(() => seen.left++);
        return next();
      },
    }),
  });
  const http_basic = {
    hash: { algorithm: 'plain' },
    accounts: [{ username: 'ann', password: '$secret' }],
  };
  const handle = [{ handler: 'count' }, { handler: 'authentication', providers: { http_basic } }];
  const port = await freePort();
  const servers = { one: { listen: [`127.0.0.1:${port}`], routes: [{ handle }] } };
  await using _server = await startServer({ apps: { http: { servers } } }, { plugins: [plugin] });
  const ask = (auth) =>
    http.get({ host: '127.0.0.1', port, auth, agent: false }).on('error', () => {});

  const guesses = Array.from({ length: 20 }, (_, index) => ask(`ann2:${index}`));
  await expect.poll(() => seen.arrived).toBe(20);
  const user = once(ask('ann:secret'), 'response');
  await expect.poll(() => seen.arrived).toBe(21);
  for (const open of gates.splice(0)) open();
  await expect.poll(() => compared.slice(2)).toContain('secret');
  for (const guess of guesses) guess.socket.resetAndDestroy();
  await expect.poll(() => seen.left).toBe(20);
  for (const open of gates.splice(0)) open();
  expect((await user)[0].statusCode).toBe(200);
  expect(compared).toHaveLength(4);
});

test('other requests are answered while a costly hash is compared', async () => {
  const costly = `$2a$13$${'a'.repeat(53)}`;
  await using server = await startServer(siteOf(guarded('/private', `ann ${costly}`)));
  let refused;
  const slow = server.send('/private', as('ann:wrong')).then((reply) => (refused = reply));
  for (let i = 0; i < 8; i++) await server.send('/');
  expect(refused).toBeUndefined();
  expect((await slow).status).toBe(401);
});

test('each unknown name costs a full comparison, and a result is paid for once', async () => {
  const compared = [];
  const compare = async (hash, password) =>
    compared.push(hash) && `$${Buffer.from(password)}` === hash;
  const plugins = [
    pluginOf({ 'http.authentication.hashes.plain': () => ({ recognizes: () => true, compare }) }),
  ];
  const caddyfile = siteOf(guarded('plain', 'ann $secret'));
  await using server = await startServer(caddyfile, { plugins });
  for (const name of ['eve', 'joe']) {
    expect((await server.send('/', as(`${name}:secret`))).status).toBe(401);
  }
  expect(compared).toEqual(['$secret', '$secret']);
  await Promise.all([1, 2, 3].map(() => server.send('/', as('ann:secret'))));
  await server.reload(caddyfile);
  expect((await server.send('/', as('ann:secret'))).text).toBe('ann');
  expect(compared).toHaveLength(3);
  await server.reload(siteOf(guarded('plain', 'ann $changed')));
  expect((await server.send('/', as('ann:secret'))).status).toBe(401);
});

test("providers are asked in turn, and a refusal's headers go out only if all refuse", async () => {
  const provider = (authenticate) => () => ({ authenticate });
  const plugin = pluginOf({
    'http.authentication.providers.broken': provider(() => Promise.reject(new Error('down'))),
    'http.authentication.providers.login': provider(() => ({
      redirect: '/login',
      headers: { A: '1' },
    })),
    'http.authentication.providers.token': provider(({ rawQuery: id }) =>
      id ? { user: { id, metadata: { role: 'admin' } } } : { candidate: { id: 'guest' } },
    ),
  });
  const config = { handler: 'authentication', providers: { broken: {}, login: {}, token: {} } };
  await using handler = await startHandler(config, { plugins: [plugin] });
  const valuesOf = ({ request }, ...names) =>
    names.map((name) => request.placeholder(`http.auth.${name}`));

  const admitted = await handler.send('/?ann');
  expect([admitted.passed, admitted.headers.has('a')]).toEqual([true, false]);
  expect(valuesOf(admitted, 'user.id', 'user.role', 'broken.error')).toEqual([
    'ann',
    'admin',
    'down',
  ]);
  const refused = await handler.send('/');
  expect(refused).toMatchObject({ passed: false, status: 302 });
  expect([refused.headers.get('location'), refused.headers.get('a')]).toEqual(['/login', '1']);
  expect(valuesOf(refused, 'candidate.id')).toEqual(['guest']);
});

test.each([
  ['', 'ann hunter2', 'make one with "tsddy hash-password"'],
  ['', 'ann', 'password hash'],
  ['argon2id', `ann ${ARGON}\nann ${ARGON}`, '"ann" is listed twice'],
  ['md5', 'ann $1$x', 'unknown module http.authentication.hashes.md5'],
])('basic_auth %s with %j is refused', async (line, accounts, message) => {
  expect(await refusalOf(guarded(line, accounts))).toContain(message);
});
