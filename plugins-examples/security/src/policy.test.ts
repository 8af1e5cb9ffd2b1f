import { createHmac, generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { SignJWT } from 'jose';
import { describeError } from 'tsddy/sdk';
import { startServer } from 'tsddy/testing';
import { afterAll, describe, expect, test } from 'vitest';
import { backend, echoing } from '../../../test/support/backends.ts';
import { visitor } from '../../../test/support/visitor.ts';
import plugin from './index.ts';

const KEY = 'a shared secret of more than 32 characters';
const VERIFY = `crypto key verify "${KEY}"`;
const exp = Math.floor(Date.now() / 1000) + 3600;
const sign = (claims, alg = 'HS512', key = Buffer.from(KEY)) =>
  new SignJWT({ sub: 'ada', roles: ['user'], exp, ...claims })
    .setProtectedHeader({ alg })
    .sign(key);
const cookieOf = (token) => ({ cookie: `AUTHP_ACCESS_TOKEN=${token}` });

const peer = await backend(echoing('app'));
afterAll(() => peer[Symbol.asyncDispose]());

const serve = (security, routes, files) =>
  startServer(
    `{ ; order authorize before basicauth ; security { ; ${security} ; } ; } ; :{$PORT} { ; ${routes} ; }`.replaceAll(
      ' ; ',
      '\n',
    ),
    { plugins: [plugin], files },
  );

async function guarded(policy, routes = '', files) {
  const server = await serve(
    `authorization policy p { ; ${policy} ; }`,
    `${routes} ; authorize with p ; reverse_proxy ${peer.address}`,
    files,
  );
  const status = async (target, headers, method) =>
    (await server.send(target, { headers, method })).status;
  return Object.assign(server, {
    status,
    as: async (claims, target = '/', method) =>
      status(target, cookieOf(await sign(claims)), method),
    seen: async (target, headers) => JSON.parse((await server.send(target, { headers })).text),
  });
}

describe('tokens', () => {
  test('only a signed token that is in date counts', async () => {
    await using server = await guarded(`${VERIFY} ; allow roles user`);
    const [head, body, signature] = (await sign()).split('.');
    const none = Buffer.from('{"alg":"none"}').toString('base64url');
    const otherBody = (await sign({ sub: 'bob' })).split('.')[1];
    for (const token of [
      `${none}.${body}.`,
      `${head}.${body}.`,
      `${head}.${otherBody}.${signature}`,
      await sign({}, 'HS512', Buffer.from(`${KEY}!`)),
      await sign({ exp: 1 }),
      await sign({ exp: undefined }),
      await sign({ nbf: exp }),
      '',
    ]) {
      expect(await server.status('/', cookieOf(token)), token).toBe(302);
    }
    expect([
      await server.as({}),
      await server.as({ roles: ['other'] }),
      await server.as({ roles: undefined }),
    ]).toEqual([200, 403, 403]);
  });

  test.each([
    ['ES256', 'ec', { namedCurve: 'P-256' }],
    ['RS256', 'rsa', { modulusLength: 2048 }],
  ])('a public key for %s is never taken for a shared secret', async (alg, type, options) => {
    const { privateKey, publicKey } = generateKeyPairSync(type, options);
    const pem = publicKey.export({ type: 'spki', format: 'pem' });
    await using server = await guarded(
      'crypto key one verify from file {$DIR}/key.pem ; crypto key two verify {file.{$DIR}/key.pem} ; allow roles user',
      '',
      { 'key.pem': pem },
    );
    expect(await server.status('/', cookieOf(await sign({}, alg, privateKey)))).toBe(200);
    const signed = (await sign({}, 'HS256')).replace(/\.[^.]*$/, '');
    for (const secret of [pem, pem.trim()]) {
      const signature = createHmac('sha256', secret).update(signed).digest('base64url');
      expect(await server.status('/', cookieOf(`${signed}.${signature}`))).toBe(302);
    }
  });

  test('a token is read only where the policy says, and can be kept from the back end', async () => {
    const token = await sign();
    const ways = [
      ['/echo?a=1', { cookie: `a=1; AUTHP_ACCESS_TOKEN=stale; access_token=${token}` }],
      ['/echo?a=1', { authorization: `Bearer ${token}` }],
      [`/echo?access_token=${token}&a=1`, {}],
    ];
    await using plain = await guarded(`${VERIFY} ; allow roles user ; disable auth redirect`);
    expect(await Promise.all(ways.map((way) => plain.status(...way)))).toEqual([200, 401, 401]);
    await using open = await guarded(
      `${VERIFY} ; allow roles user ; validate bearer header ; set token sources query header cookie ; enable strip token`,
    );
    for (const way of ways) {
      const seen = await open.seen(...way);
      expect(seen.url).toBe('/echo?a=1');
      expect(JSON.stringify(seen)).not.toContain(token);
    }
    expect((await open.seen(...ways[0])).headers.cookie).toBe('a=1');
  });

  test.each(['', `crypto key sign-verify "${KEY}"`])(
    "one portal's token is nothing to another's policy (%s)",
    async (key) => {
      const portals = `local identity store s { ; realm local ; path {$DIR}/none.json ; user ada { ; password password ; } ; }
      authentication portal a { ; enable identity store s ; ${key} ; }
      authentication portal b { ; enable identity store s ; ${key} ; }`;
      const policy = (name, trust) =>
        `authorization policy ${name} { ; ${trust} ; ${key && VERIFY} ; allow roles * ; }`;
      await expect(serve(`${portals} ; ${policy('a', '')}`, '')).rejects.toThrow(
        /"trust portal NAME…"/,
      );
      await using server = await serve(
        `${portals} ; ${policy('a', 'trust portal a')} ; ${policy('b', 'trust portal b')}`,
        'authenticate /auth/* with a ; authenticate /other/* with b ; authorize /a with a ; authorize /b with b',
      );
      const ada = visitor(server.send);
      await ada.signIn('ada', 'password');
      expect(
        await Promise.all(
          ['/a', '/auth/portal', '/b', '/other/portal'].map((target) => ada.status(target)),
        ),
      ).toEqual([200, 200, 302, 302]);
    },
  );
});

describe('rules', () => {
  test('a deny ends the list, and so does an allow with stop', async () => {
    await using server = await guarded(`${VERIFY}
      acl rule { ; comment bosses ; match role boss ; suffix match email @a.test ; allow any stop counter log info ; }
      allow roles user
      deny roles banned
      acl rule { ; no match realm local ; deny ; }`);
    const cases = [
      [{ roles: ['boss', 'banned'] }, 200],
      [{ email: 'x@a.test' }, 200],
      [{ realm: 'local' }, 200],
      [{ realm: 'local', realm_access: { roles: ['banned'] } }, 403],
      [{ realm: 'other' }, 403],
      [{}, 403],
    ];
    for (const [claims, status] of cases)
      expect(await server.as(claims), JSON.stringify(claims)).toBe(status);
    expect(server.logs.filter(({ fields }) => fields.rule === 'bosses')).toHaveLength(2);
  });

  const ODD = [
    '/public/../admin',
    '/public/%2e%2e/admin',
    '/public/..;/admin',
    '/public/..%2fadmin',
    '/public/..%5cadmin',
    '/public/%252e%252e/admin',
    '/admin/../public/',
    '//public/',
    '/public/..%20/admin',
    '/public/%00',
    '/admin%3f.css',
    '/admin;.css',
    '/public/%c0%ae%c0%ae/admin',
    '/public/%25u002e%25u002e/admin',
    '/public/%ef%bc%8e%ef%bc%8e/admin',
    '/public/..%ef%bc%8fadmin',
    '/public/..%c2%a0/admin',
  ];

  test('a bypass takes no path that could be read as another', async () => {
    await using server = await guarded(
      `${VERIFY} ; allow roles user ; bypass uri prefix /public/ ; bypass uri suffix .css`,
    );
    for (const target of [
      '/public/',
      '/public/a%20b.txt?x=/../',
      '/a.css',
      encodeURI('/public/何？／a…'),
    ])
      expect(await server.status(target)).toBe(200);
    for (const target of [...ODD, '/PUBLIC/', '/admin?/public/', '/admin?.css'])
      expect(await server.status(target), target).toBe(302);
  });

  test('a denied path is denied in every spelling, and before a rewrite', async () => {
    await using server = await guarded(
      `${VERIFY} ; acl rule { ; match path /admin /café ; match method GET ; deny ; } ; acl default allow`,
      '@php query php=1 ; rewrite @php /index.php',
    );
    for (const target of ['/admin', '/ADMIN', '/%61dmin', '/admin/', '/admin?php=1', '/cafe%cc%81'])
      expect(await server.as({}, target), target).toBe(403);
    for (const target of [...ODD, '/admin.', '/./admin', '/admin%c2%a0', '/admin%a0'])
      expect(await server.as({}, target), target).toBe(400);
    expect([
      await server.as({}, '/admin', 'HEAD'),
      await server.as({}, '/admin', 'PUT'),
      await server.as({}, '/other'),
    ]).toEqual([403, 200, 200]);
  });

  test('no header asks the back end for a path or a method that the policy has not seen', async () => {
    await using server = await guarded(
      `${VERIFY} ; allow roles user ; deny roles user with delete ; bypass uri prefix /open`,
    );
    const seen = await server.seen('/open/echo', {
      'X-Original-URL': '/admin',
      'X-Rewrite-URL': '/admin',
    });
    expect(JSON.stringify(seen)).not.toContain('/admin');
    const post = async (headers) =>
      server.status('/', { ...cookieOf(await sign()), ...headers }, 'POST');
    for (const name of ['X-HTTP-Method-Override', 'X-HTTP-Method', 'X-Method-Override']) {
      const statuses = ['PUT', 'delete', 'PUT, DELETE'].map((method) => post({ [name]: method }));
      expect(await Promise.all(statuses), name).toEqual([200, 403, 403]);
    }
    expect(await post({ 'X-HTTP-Method': 'A,B,C,D' })).toBe(400);
  });

  test('the address for refused users can name what they asked for', async () => {
    await using server = await guarded(
      `${VERIFY} ; allow roles boss ; set forbidden url /sorry{uri}#{url}`,
    );
    const { headers } = await server.send('/a?b=$&{url}', { headers: cookieOf(await sign()) });
    expect(headers.location).toBe(`/sorry/a?b=$&{url}#http://localhost:${server.port}/a?b=$&{url}`);
  });

  test('`to` allows what begins with the path, and no claim stands in for the request', async () => {
    await using server = await guarded(
      `${VERIFY} ; allow roles user with get to /docs/ ; set forbidden url /sorry`,
    );
    expect(await server.as({}, '/docs/a')).toBe(200);
    for (const [target, method] of [['/admin/docs/'], ['/DOCS/a'], ['/docs/a', 'POST']]) {
      const headers = cookieOf(await sign({ path: '/docs/', method: 'GET' }));
      expect((await server.send(target, { method, headers })).headers.location).toBe('/sorry');
    }
  });
});

test('identity headers come from the token alone, whatever a client calls its own', async () => {
  await using server = await guarded(
    `${VERIFY} ; allow roles user ; bypass uri prefix /open ; inject headers with claims ; inject header Remote-Zone from "userinfo|zone"`,
  );
  const names = [
    'X-Token-Subject',
    'x-token-user-email',
    'X_Token_User_Roles',
    'X.Token.User.Name',
    'Remote-Zone',
    'remote_zone',
    'Remote.Zone',
  ];
  const forged = {
    ...Object.fromEntries(names.map((name) => [name, 'forged'])),
    connection: 'X-Token-Subject, close',
  };
  const identity = ({ headers }) =>
    Object.fromEntries(Object.entries(headers).filter(([name]) => /token|zone/.test(name)));
  expect(identity(await server.seen('/open/echo', forged))).toEqual({});
  const token = await sign({
    roles: ['user', 'x admin'],
    name: 'a\r\nb: c',
    userinfo: { zone: 'UTC' },
  });
  expect(identity(await server.seen('/echo', { ...forged, ...cookieOf(token) }))).toEqual({
    'x-token-subject': 'ada',
    'x-token-user-name': 'a  b: c',
    'x-token-user-roles': 'user',
    'remote-zone': 'UTC',
  });
});

test('an identity header does not get through as a trailer', async () => {
  await using server = await guarded(`${VERIFY} ; allow roles user ; bypass uri prefix /`);
  const headers = { trailer: 'X-Token-Subject, X-Sum', expect: '100-continue' };
  const request = http.request(`http://127.0.0.1:${server.port}/echo`, {
    method: 'POST',
    headers,
    agent: false,
  });
  await once(request, 'continue');
  request.addTrailers({ 'X-Token-Subject': 'forged', 'X-Sum': '1' });
  const [response] = await once(request.end('body'), 'response');
  expect((await json(response)).trailers).toEqual({ 'x-sum': '1' });
});

describe('configs', () => {
  const portal = (lines) =>
    `local identity store s {$DIR}/u.json ; authentication portal a { ; enable identity store s ; ${lines} ; }`;
  const policy = (lines) =>
    `authorization policy p { ; ${VERIFY} ; allow roles user ; ${lines} ; }`;
  const provider = (lines) =>
    `oauth identity provider o { ; realm o ; client_id a ; client_secret hidden ; ${lines} ; }`;

  test.each([
    ['ldap identity store x', '"ldap identity store" is not supported'],
    ['saml identity provider x', '"saml identity provider" is not supported'],
    ['user registration x', '"user registration x" is not supported'],
    ['oauth identity provider github id hidden', '"driver github" is not supported'],
    [
      provider('driver generic ; disable key verification'),
      '"disable key verification" is not supported',
    ],
    [provider('driver azure ; tenant_id common'), 'the ID of one tenant'],
    [provider('driver okta'), 'needs metadata_url or domain_name'],
    [portal('enable identity store other'), 'no identity store "other"'],
    [portal('enable admin api'), '"enable admin api" is not supported'],
    [portal('crypto key sign-verify hidden'), '16 characters'],
    [portal('crypto key sign-verify {env.NO_SUCH_VARIABLE}'), '{env.NO_SUCH_VARIABLE} is empty'],
    [portal(VERIFY), 'none of its keys can sign'],
    [
      portal('transform user { ; match realm local ; require u2f ; }'),
      '"require u2f" is not supported',
    ],
    [portal('transform user { ; match realm local ; add exp 9 ; }'), '"add exp" is not supported'],
    [
      portal('trust login redirect uri domain prefix a.test path /'),
      '"domain prefix" is not supported',
    ],
    [portal('ui { ; links { ; A javascript:1 ; } ; }'), 'neither a path nor'],
    [policy('validate path acl'), '"validate path acl" is not supported'],
    [policy('deny rolls x'), '"match rolls" is not supported'],
    [policy('deny roles x to /admin/*'), 'without *'],
    [policy('bypass uri prefix ""'), 'a value is empty'],
    [policy('acl rule { ; allow ; }'), 'conditions'],
    [`authorization policy p { ; ${VERIFY} ; }`, 'it has no rule'],
    ['authorization policy p { ; allow roles user ; }', 'it needs a portal'],
  ])('mistake %# is refused by name', async (security, message) => {
    const error = await serve(security, '').then(
      (server) => server.stop(),
      (reason) => reason,
    );
    expect(describeError(error)).toContain(message);
    expect(error.message).not.toContain('hidden');
  });
});
