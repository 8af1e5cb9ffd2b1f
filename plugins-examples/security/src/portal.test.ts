import { readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { hashSync } from 'bcryptjs';
import fc from 'fast-check';
import { startServer } from 'tsddy/testing';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { fromBase32, totpCode, visitor } from '../../../test/support/visitor.ts';
import { Attempts } from './attempts.ts';
import plugin from './index.ts';
import { automaticKey } from './keys.ts';
import { LocalStore } from './local-store.ts';
import { compileTrust, parseReturnAddress, sitesOf } from './return-address.ts';
import { signToken, sweepEndedSessions, Verifier } from './sessions.ts';

const PASSWORD = 'correct horse';
const SECRET = '12345678901234567890';
const passwords = [{ algorithm: 'bcrypt', hash: hashSync(PASSWORD, 4) }];
const roles = [{ organization: 'authp', name: 'user' }];
const user = (username, more) => ({ id: username, username, passwords, roles, ...more });
const totp = { type: 'totp', algorithm: 'sha1', secret: SECRET, period: 30, digits: 6 };
const USERS = [
  user('ada', { name: { first: 'Ada', last: '<b>' }, email_address: { address: 'ada@a.test' } }),
  user('bob', { public_keys: ['kept'] }),
  user('two', { mfa_tokens: [totp] }),
  user('off', { disabled: true }),
  user('locked', { lockout: { enabled: true, end_time: '2999-01-01T00:00:00Z' } }),
  user('key', { mfa_tokens: [{ type: 'u2f' }] }),
  user('ruled', { auth_challenge_rules: ['u2f'] }),
  user('old', { passwords: [{ ...passwords[0], disabled: true }] }),
];

async function site(portal = '', store = '') {
  const config = `{
    servers { ; trusted_proxies static 127.0.0.1 ; }
    security {
      local identity store people { ; realm local ; path {$DIR}/users.json ; ${store} ; }
      authentication portal main { ; enable identity store people ; ${portal} ; }
      authorization policy users { ; allow roles authp/user ; }
    }
  }
  :{$PORT} {
    handle /auth* { ; authenticate with main ; }
    handle_path /stripped/* { ; authenticate with main ; }
    handle { ; authorize with users ; respond "{http.auth.user.id}: {http.auth.user.roles}" ; }
  }`.replaceAll(' ; ', '\n');
  const files = { 'users.json': JSON.stringify({ version: '1.1.2', users: USERS }) };
  const server = await startServer(config, { plugins: [plugin], files });
  const from = (address = '192.0.2.1', headers) =>
    visitor(server.send, { 'x-forwarded-for': address, ...headers });
  return Object.assign(server, { config, from, file: path.join(server.dir, 'users.json') });
}

function later(seconds) {
  const now = Date.now();
  vi.useFakeTimers({ toFake: ['Date'], now: now + seconds * 1000 });
}
afterEach(() => vi.useRealTimers());

describe('passwords', () => {
  test('a user is sent to the portal, signs in by name or address, and is sent back', async () => {
    await using server = await site();
    for (const login of ['ada', ' ADA@a.test']) {
      const ada = server.from();
      const first = await ada.ask('/page?a=1&b=%2F');
      const second = await ada.ask(first.headers.location);
      const done = await ada.submit(second.headers.location, {
        username: login,
        password: PASSWORD,
      });
      expect(done.status).toBe(303);
      expect(done.headers.location).toBe(`http://localhost:${server.port}/page?a=1&b=%2F`);
      expect(done.headers['set-cookie'][0]).toMatch(/; Path=\/; SameSite=Lax; HttpOnly; Secure$/);
      expect((await ada.ask('/page')).text).toBe('ada@a.test: authp/user');
      expect((await ada.ask('/auth/whoami')).text).toContain('<dd>&#60;b&#62;, Ada</dd>');
    }
    expect(JSON.stringify(server.logs)).not.toContain(PASSWORD);
  });

  test('all who may not sign in get the same answer', async () => {
    await using server = await site();
    const guest = server.from();
    const pages = new Set();
    for (const name of ['ada', 'nobody', '__proto__', 'off', 'locked', 'key', 'ruled', 'old']) {
      const { status, text } = await guest.signIn(name, name === 'ada' ? 'wrong' : PASSWORD);
      pages.add(`${status} ${text.replace(`value="${name}"`, '')}`);
    }
    expect([...pages]).toEqual([expect.stringMatching(/^401 .*password is wrong/s)]);
    expect(guest.token()).toBeUndefined();
  });

  test("an unknown name is compared with some user's hash, and always the same", async () => {
    await using server = await site();
    const users = ['a', 'b'].map((name) => user(name, { passwords: [{ hash: name }] }));
    await writeFile(server.file, JSON.stringify({ users }));
    const store = new LocalStore({ params: { path: server.file } }, { recognizes: () => true });
    const hashes = () =>
      Promise.all([...'cdefghijkl'].map(async (name) => (await store.find(name, SECRET)).hash));
    expect(new Set(await hashes())).toEqual(new Set(['a', 'b']));
    expect(await hashes()).toEqual(await hashes());
  });

  test("the config's users sign in, and only `overwrite` replaces the file's password", async () => {
    const hash = `bcrypt:4:${hashSync('from config', 4)}`;
    await using server = await site(
      '',
      `user new { ; password "from config" ; }
       user ada { ; password ${hash} ; }
       user bob { ; password ${hash} overwrite ; }`,
    );
    const statuses = (password) =>
      Promise.all(
        ['new', 'ada', 'bob'].map(
          async (name) => (await server.from().signIn(name, password)).status,
        ),
      );
    expect(await statuses('from config')).toEqual([303, 401, 303]);
    expect(await statuses(PASSWORD)).toEqual([401, 303, 401]);
  });

  test('a broken file lets nobody in until it is mended', async () => {
    await using server = await site();
    const good = await readFile(server.file);
    await writeFile(server.file, '{');
    expect((await server.from().signIn('ada', PASSWORD)).status).toBe(503);
    await writeFile(server.file, good);
    expect((await server.from().signIn('ada', PASSWORD)).status).toBe(303);
  });

  test('a user whose token would not fit in a cookie is told so', async () => {
    await using server = await site(
      `transform user { ; match sub ada ; add role ${'a'.repeat(4000)} ; }`,
    );
    const { status, text } = await server.from().signIn('ada', PASSWORD);
    expect([status, text]).toEqual([500, expect.stringContaining('more roles')]);
  });

  test('transforms change roles, add links and block', async () => {
    await using server = await site(
      `transform user { ; match realm local ; action add role a b ; ui link "My <page>" /mine ; }
       transform user { ; no regex match any role "^(authp/user|b)$" ; action drop matched role ; }
       transform user { ; no suffix match email @a.test ; block ; }`,
    );
    const ada = server.from();
    await ada.signIn('ada', PASSWORD);
    expect((await ada.ask('/')).text).toBe('ada@a.test: authp/user b');
    expect((await ada.ask('/auth/portal')).text).toContain('href="/mine">My &#60;page&#62;</a>');
    const withoutAddress = server.from();
    expect((await withoutAddress.signIn('bob', PASSWORD)).status).toBe(403);
    expect(withoutAddress.token()).toBeUndefined();
  });
});

describe('attempts', () => {
  const tally = async (replies) =>
    Object.groupBy(await Promise.all(replies), ({ status }) => status);

  test('five wrong passwords stop a client, also when sent together and over a reload', async () => {
    await using server = await site();
    for (const name of ['ada', 'nobody']) {
      const guesses = Array.from({ length: 12 }, (_, n) =>
        server.from(`2001:db8::${n}`).signIn(name, 'wrong'),
      );
      expect((await tally(guesses))[401]).toHaveLength(5);
    }
    await server.reload(server.config.replace('respond "', 'respond "new '));
    const refused = await server.from('2001:db8::ff').signIn('ada', PASSWORD);
    expect([refused.status, Math.ceil(refused.headers['retry-after'] / 300)]).toEqual([429, 3]);
    expect((await server.from('192.0.2.2').signIn('ada', PASSWORD)).status).toBe(303);
    later(901);
    expect((await server.from('2001:db8::ff').signIn('ada', PASSWORD)).status).toBe(303);
  });

  test('an IPv4 address counts as itself when a proxy writes it as IPv6', async () => {
    await using server = await site();
    const guess = async (address) => (await server.from(address).signIn('ada', 'wrong')).status;
    for (let n = 0; n < 5; n++) await guess('::ffff:192.0.2.1');
    const addresses = ['192.0.2.1', '::ffff:c000:201', '::ffff:192.0.2.2', '::ffff:c000:203'];
    expect(await Promise.all(addresses.map(guess))).toEqual([429, 429, 401, 401]);
  });

  test('guesses from everywhere are limited, and do not lock out a known browser', async () => {
    await using server = await site();
    const [ada, bob] = [server.from(), server.from()];
    await ada.signIn('ada', PASSWORD);
    await bob.signIn('bob', PASSWORD);
    later(901);
    const guesses = Array.from({ length: 55 }, (_, n) =>
      server.from(`192.0.2.${n}`).signIn('ada', 'wrong'),
    );
    expect((await tally(guesses))[401]).toHaveLength(50);
    expect((await bob.signIn('ada', PASSWORD)).status).toBe(429);
    expect((await ada.signIn('ada', PASSWORD)).status).toBe(303);
  });

  test('one address tries 30 names, and a flood of names frees no user', () => {
    const attempts = new Attempts();
    const ada = (network) => ({ store: 's', login: 'ada', isUser: true, network });
    for (let n = 0; n < 50; n++) attempts.count(ada(`a${n}`));
    for (let n = 0; n < 30; n++) attempts.count({ store: 's', login: `x${n}`, network: 'one' });
    expect(attempts.wait({ store: 's', login: 'y', network: 'one' })).toBeGreaterThan(0);
    for (let n = 0; n < 7000; n++) attempts.count({ store: 's', login: `z${n}`, network: `b${n}` });
    expect(attempts.wait({ store: 's', login: 'y', network: 'one' })).toBe(0);
    expect(attempts.wait(ada('new'))).toBeGreaterThan(0);
  });
});

describe('codes', () => {
  async function halfWay(server, name = 'two') {
    const client = server.from();
    expect((await client.signIn(name, PASSWORD)).headers.location).toBe('/auth/code');
    return Object.assign(client, {
      enter: async (code) => (await client.submit('/auth/code', { code })).status,
    });
  }

  test('the password alone grants nothing, and no cookie of it passes for a token', async () => {
    await using server = await site();
    const client = await halfWay(server);
    expect(await client.status('/auth/portal')).toBe(302);
    expect(client.cookies.size).toBe(2);
    for (const value of client.cookies.values()) {
      expect(
        (await server.send('/', { headers: { cookie: `AUTHP_ACCESS_TOKEN=${value}` } })).status,
      ).toBe(302);
    }
    expect(await server.from().status('/auth/code')).toBe(401);
    later(301);
    expect(await client.status('/auth/code')).toBe(401);
  });

  test('a code works once, and so does a half-finished sign-in', async () => {
    await using server = await site();
    later(0);
    const clients = [await halfWay(server), await halfWay(server)];
    const kept = new Map(clients[0].cookies);
    const statuses = await Promise.all(clients.map((each) => each.enter(totpCode(SECRET))));
    expect(statuses.sort()).toEqual([303, 401]);
    later(1);
    const again = server.from();
    for (const pair of kept) again.cookies.set(...pair);
    expect((await again.submit('/auth/code', { code: totpCode(SECRET, 1) })).status).toBe(401);
    later(30);
    const next = await halfWay(server);
    for (const steps of [-2, 2]) expect(await next.enter(totpCode(SECRET, steps))).toBe(401);
    expect(await next.enter(totpCode(SECRET, 1))).toBe(303);
    later(1);
    const replay = await halfWay(server);
    for (const steps of [1, 0]) expect(await replay.enter(totpCode(SECRET, steps))).toBe(401);
  });

  test('after five wrong codes the pauses double, however often the password is given', async () => {
    await using server = await site();
    for (const code of ['', '1', 'abcdef', '１２３４５６', '0000000']) {
      expect(await (await halfWay(server)).enter(code)).toBe(401);
    }
    const client = await halfWay(server);
    expect(await client.enter(totpCode(SECRET))).toBe(429);
    later(61);
    expect(await client.enter('1')).toBe(401);
    later(61);
    expect(await client.enter(totpCode(SECRET))).toBe(429);
    later(61);
    expect(await client.enter(totpCode(SECRET))).toBe(303);
  });

  test('`require mfa` has a user set up an app, once', async () => {
    await using server = await site('transform user { ; match realm local ; require mfa ; }');
    const clients = [await halfWay(server, 'bob'), await halfWay(server, 'bob')];
    const keyOf = async (client) =>
      fromBase32(/secret=(\w+)/.exec((await client.ask('/auth/code')).text)[1]);
    const keys = [await keyOf(clients[0]), await keyOf(clients[1])];
    expect(await clients[0].enter(totpCode(keys[1]))).toBe(401);
    expect(await clients[0].enter(totpCode(keys[0]))).toBe(303);
    expect(await clients[0].status('/')).toBe(200);
    expect(await clients[1].enter(totpCode(keys[1], 1))).toBe(401);
    const { version, users } = JSON.parse(await readFile(server.file, 'utf8'));
    expect(version).toBe('1.1.2');
    expect(users[1]).toMatchObject({
      public_keys: ['kept'],
      mfa_tokens: [{ secret: String(keys[0]) }],
    });
  });
});

describe('forms and sessions', () => {
  test('no form is taken from another site, or with the field of another browser', async () => {
    await using server = await site();
    const csrf = /name="csrf" value="([^"]+)"/.exec(
      (await server.from().ask('/auth/login')).text,
    )[1];
    const [guest, halfWay, ada] = [server.from(), server.from(), server.from()];
    await halfWay.signIn('two', PASSWORD);
    await ada.signIn('ada', PASSWORD);
    const right = { username: 'ada', password: PASSWORD, code: totpCode(SECRET) };
    for (const [client, page] of [
      [guest, 'login'],
      [halfWay, 'code'],
      [ada, 'logout'],
    ]) {
      for (const [fields, headers] of [
        [{ csrf }],
        [{ csrf: '' }],
        [{}, { origin: 'https://other.test' }],
        [{}, { origin: 'null' }],
        [{}, { 'sec-fetch-site': 'same-site' }],
        [{}, { cookie: 'none=1' }],
      ]) {
        expect(
          (await client.submit(`/auth/${page}`, { ...right, ...fields }, { headers })).status,
        ).toBe(403);
      }
    }
    expect([guest.token(), halfWay.token(), await ada.status('/')]).toEqual([
      undefined,
      undefined,
      200,
    ]);
  });

  test('signing out ends the token in every spelling, and no other', async () => {
    await using server = await site();
    const [ada, other] = [server.from(), server.from()];
    for (const each of [ada, other]) await each.signIn('ada', PASSWORD);
    const token = ada.token();
    const withToken = async (text) =>
      (await server.send('/', { headers: { cookie: `AUTHP_ACCESS_TOKEN=${text}` } })).status;
    expect(await withToken(token)).toBe(200);
    expect((await ada.submit('/auth/logout?redirect_uri=/bye')).headers.location).toMatch(/\/bye$/);
    const respelled =
      token.slice(0, -1) + String.fromCharCode(token.charCodeAt(token.length - 1) + 1);
    for (const text of [token, `${token}=`, respelled]) expect(await withToken(text)).toBe(302);
    expect([ada.token(), await other.status('/')]).toEqual([undefined, 200]);
  });

  test('signing out ends a token whose cookie does not reach the portal', async () => {
    await using server = await site('cookie path /app');
    const ada = server.from();
    await ada.signIn('ada', PASSWORD);
    const headers = { cookie: `AUTHP_ACCESS_TOKEN=${ada.token()}` };
    ada.cookies.delete('AUTHP_ACCESS_TOKEN');
    expect(await ada.status('/app', { headers })).toBe(200);
    await ada.submit('/auth/logout');
    expect(await ada.status('/app', { headers })).toBe(302);
  });

  test('a storage that cannot tell whether a session has ended lets nobody in', async () => {
    const key = automaticKey(Buffer.from(SECRET), 'main');
    const token = await signToken({ exp: Date.now() / 1000 + 60 }, key);
    const storage = { load: () => Promise.reject(new Error('down')) };
    const verifier = new Verifier({ keys: [key], storage, isCurrent: () => true });
    await expect(verifier.verify([token])).rejects.toMatchObject({ status: 503 });
  });

  test('an edit of the file by hand ends the sessions of that user alone', async () => {
    await using server = await site();
    const [ada, bob] = [server.from(), server.from()];
    await ada.signIn('ada', PASSWORD);
    await bob.signIn('bob', PASSWORD);
    const users = USERS.with(0, { ...USERS[0], passwords: [{ hash: hashSync('new', 4) }] });
    await writeFile(server.file, `\ufeff${JSON.stringify({ users })}`);
    expect([await ada.status('/'), await bob.status('/')]).toEqual([302, 200]);
  });

  test('so does a new address in the file', async () => {
    await using server = await site();
    const ada = server.from();
    await ada.signIn('ada', PASSWORD);
    const users = USERS.with(0, { ...USERS[0], email_address: { address: 'ada@b.test' } });
    await writeFile(server.file, JSON.stringify({ users }));
    expect(await ada.status('/')).toBe(302);
  });

  test.each([
    ['another page', 'respond "', 'respond "new ', 200],
    ['a new password', 'first-password', 'other-password', 302],
    ['fewer roles', 'authp/user boss', 'authp/user', 302],
    ['another store', /people/g, 'others', 302],
  ])(
    "a reload with %s decides on the session of the config's user",
    async (_, from, to, status) => {
      await using server = await site(
        '',
        'user new { ; password first-password ; roles authp/user boss ; }',
      );
      const client = server.from();
      expect((await client.signIn('new', 'first-password')).status).toBe(303);
      await server.reload(server.config.replace(from, to));
      expect(await client.status('/')).toBe(status);
    },
  );

  test('entries of ended sessions are swept an hour after their tokens have expired', async () => {
    const keys = [-3700, -10, 900].map(
      (seconds) => `security/ended/${Math.round(Date.now() / 1000) + seconds}-a`,
    );
    const storage = { list: async () => keys, delete: vi.fn() };
    await sweepEndedSessions(storage);
    expect(storage.delete.mock.calls).toEqual([[keys[0]]]);
  });

  test('the token cookie takes its settings from the domain that fits', async () => {
    await using server = await site(
      'cookie domain a.test ; cookie b.test lifetime 60 ; cookie samesite strict ; cookie insecure on ; set access_token cookie name T',
    );
    const attributes = async (host) => {
      const client = server.from(undefined, { host });
      const { headers } = await client.signIn('ada', PASSWORD);
      expect(await client.status('/')).toBe(200);
      return headers['set-cookie'][0].replace(/^T=[^;]+; /, '');
    };
    expect(await attributes('auth.a.test')).toBe(
      'Domain=a.test; Path=/; SameSite=Strict; HttpOnly',
    );
    expect(await attributes('b.test')).toBe(
      'Domain=b.test; Path=/; Max-Age=60; SameSite=Strict; HttpOnly',
    );
    expect(await attributes('nota.test')).toBe('Path=/; SameSite=Strict; HttpOnly');
  });

  test('the portal finds its own place, and makes no link from an odd path', async () => {
    await using server = await site();
    const guest = server.from();
    expect((await guest.ask('/stripped/')).headers.location).toBe('/stripped/login');
    for (const target of [
      '//other.test/../auth/login',
      '/auth/"x/login',
      '/auth/register',
      '/auth/favicon.ico',
      '/auth/oauth2/none',
    ]) {
      expect(await guest.status(target), target).toBe(404);
    }
    expect(await guest.status('/auth/portal', { method: 'POST' })).toBe(405);
    expect(await guest.status('/auth/login', { method: 'POST', body: 'x'.repeat(20_000) })).toBe(
      413,
    );
  });
});

describe('return addresses', () => {
  const ORIGIN = 'https://auth.a.test';

  test('one that is not trusted is dropped, even from the form', async () => {
    await using server = await site(
      'trust login redirect uri domain suffix a.test path prefix /app',
    );
    const after = async (redirect_url) =>
      (await server.from().signIn('ada', PASSWORD, { redirect_url })).headers.location;
    expect(await after('https://x.a.test/app/1')).toBe('https://x.a.test/app/1');
    for (const address of [
      'https://nota.test/app',
      'https://a.test.other.test/app',
      'https://a.test:444/app',
      'https://a.test/app/../admin',
      'https://a.test@other.test/app',
      'https://user@a.test/app',
      'https://other.test\\@a.test/app',
      '//other.test/app',
      '/\\other.test/app',
      '/\t/other.test/app',
      'https:other.test/app',
      'javascript://a.test/app%0aalert(1)',
    ]) {
      expect(await after(address), address).toBe('/auth/portal');
    }
  });

  test('none is too long for the cookie that keeps it', async () => {
    await using server = await site();
    for (const query of ['a'.repeat(1950), '\\'.repeat(1950)]) {
      const reply = await server.from().signIn('two', PASSWORD, { redirect_url: `/?${query}` });
      expect(reply.headers.location).toBe('/auth/code');
    }
  });

  test('a pattern fits the whole host, and HTTPS leads to no plain address', async () => {
    const trusts = await compileTrust([
      {
        domain_match_type: 'regex',
        domain: 'a\\.test|b\\.test',
        path_match_type: 'prefix',
        path: '/',
      },
    ]);
    expect(
      ['a.test', 'a.test.other.test', 'notb.test'].map((host) =>
        trusts(new URL(`https://${host}`)),
      ),
    ).toEqual([true, false, false]);
    expect(parseReturnAddress('http://auth.a.test/', ORIGIN)).toBeUndefined();
  });

  test('without rules, the sites that the config names in full are trusted', () => {
    const inner = { match: [{ host: ['app.w.test'] }, { not: [{ host: ['not.test'] }] }] };
    const routes = [{ match: [{ host: ['A.test', '*.w.test'] }], handle: [{ routes: [inner] }] }];
    const isSite = sitesOf({ apps: { http: { servers: { one: { listen: [':8443'], routes } } } } });
    const trusted = (hosts) => hosts.filter((host) => isSite(`https://${host}/`, 'own.test'));
    const good = ['a.test', 'a.test:8443', 'app.w.test', 'own.test:8443'];
    expect(trusted(good)).toEqual(good);
    expect(
      trusted(['a.test:9', 'x.w.test', '*.w.test', 'not.test', 'own.test:9', 'other.test:8443']),
    ).toEqual([]);
  });

  test('what begins with a slash never leaves the origin', () => {
    const piece = fc.constantFrom(
      '/',
      '\\',
      '.',
      '..',
      '@',
      ':',
      '\t',
      '\n',
      ' ',
      '%2f',
      '?',
      '#',
      'other.test',
    );
    fc.assert(
      fc.property(fc.array(piece), (pieces) => {
        const url = parseReturnAddress(`/${pieces.join('')}`, ORIGIN);
        return !url || new URL(url.href).origin === ORIGIN;
      }),
      { seed: 1, numRuns: 2000 },
    );
  });
});
