// A provider that misbehaves. test/e2e/security.test.ts has a real one.
import { createHash } from 'node:crypto';
import { text } from 'node:stream/consumers';
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { startServer } from 'tsddy/testing';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { backend } from '../../../test/support/backends.ts';
import { visitor } from '../../../test/support/visitor.ts';
import plugin from './index.ts';
import { Provider } from './oidc.ts';

const [keys, otherKeys] = await Promise.all([generateKeyPair('RS256'), generateKeyPair('RS256')]);
const signWith =
  (key, alg = 'RS256') =>
  (claims) =>
    new SignJWT(claims).setProtectedHeader({ alg }).sign(key);
const requests = new Map();
let fault;
beforeEach(() => void (fault = {}));

const peer = await backend(async (request, response) => {
  const answer = (json, status = 200) =>
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(json));
  if (request.url.startsWith('/down')) return answer({}, 500);
  if (request.url === '/jwks') return answer({ keys: [await exportJWK(keys.publicKey)] });
  if (request.url === '/userinfo') return answer({ sub: 'ada', ...fault.userinfo });
  if (request.url !== '/token') {
    const endpoints = ['authorization', 'token', 'userinfo'].map((name) => [
      `${name}_endpoint`,
      `${issuer}/${name}`,
    ]);
    const algorithms = { id_token_signing_alg_values_supported: ['RS256', 'HS256', 'none'] };
    return answer({
      issuer,
      jwks_uri: `${issuer}/jwks`,
      ...algorithms,
      ...Object.fromEntries(endpoints),
    });
  }
  const form = new URLSearchParams(await text(request));
  const asked = requests.get(form.get('code'));
  const challenge = createHash('sha256').update(form.get('code_verifier')).digest('base64url');
  if (asked.get('code_challenge') !== challenge) return answer({ error: 'invalid_grant' }, 400);
  const iat = Math.floor(Date.now() / 1000);
  const person = {
    sub: 'ada',
    email: 'ada@a.test',
    email_verified: true,
    groups: ['staff'],
    realm: 'local',
  };
  const claims = {
    iss: issuer,
    aud: 'id',
    iat,
    exp: iat + 60,
    nonce: asked.get('nonce'),
    ...person,
    ...fault.claims,
  };
  answer({
    token_type: 'Bearer',
    access_token: 'a',
    id_token: await (fault.sign ?? signWith(keys.privateKey))(claims),
  });
});
const issuer = `http://${peer.address}`;
const provider = (name, more = '', base = issuer) =>
  `oauth identity provider ${name} { ; realm ${name} ; driver generic ; client_id id ; client_secret secret ; base_auth_url ${base} ; ${more} ; }`;
const config = `{ ; security {
    local identity store people { ; realm local ; path {$DIR}/none.json ; user root { ; email root@a.test ; password password ; } ; }
    ${provider('one')} ; ${provider('lax', 'disable email claim check')} ; ${provider('down', '', `${issuer}/down`)}
    ${provider('lab', 'driver gitlab ; user_group_filters ^a')}
    authentication portal strict { ; enable identity provider one ; cookie samesite strict ; }
    authentication portal main {
      enable identity provider one lax down lab
      enable identity store people
      transform user { ; match email ada@a.test ; action add role boss ; }
      transform user { ; match role careful ; require mfa ; }
    }
    authorization policy all { ; trust portal main ; allow roles * ; }
  } ; }
  :{$PORT} {
    authenticate /auth/* with main
    authenticate /strict/* with strict
    route /app { ; authorize with all ; respond "{http.auth.user.id} {http.auth.user.realm} {http.auth.user.roles}" ; }
  }`.replaceAll(' ; ', '\n');
const server = await startServer(config, { plugins: [plugin] });
afterAll(() => Promise.all([server.stop(), peer[Symbol.asyncDispose]()]));

/** Goes to the provider, and gives the target that it sends the browser back to. */
async function begin(client, realm = 'one', portal = 'auth') {
  const { headers } = await client.ask(`/${portal}/oauth2/${realm}?redirect_url=/app`);
  const asked = new URL(headers.location).searchParams;
  const code = String(requests.size);
  requests.set(code, asked);
  return `${new URL(asked.get('redirect_uri')).pathname}?code=${code}&state=${asked.get('state')}`;
}

async function signIn(realm) {
  const client = visitor(server.send);
  const status = await client.status(await begin(client, realm));
  return client.token() ? (await client.ask('/app')).text : status;
}

test('a user gets the roles of the provider and of the transforms', async () => {
  expect(await signIn()).toBe('ada@a.test one staff boss authp/guest');
});

test.each([
  ['another nonce', { claims: { nonce: 'other' } }],
  ['no nonce', { claims: { nonce: undefined } }],
  ['another audience', { claims: { aud: 'other' } }],
  ['another issuer', { claims: { iss: 'https://other.test' } }],
  ['a past expiry', { claims: { exp: 1 } }],
  ['another key', { sign: signWith(otherKeys.privateKey) }],
  ['the client secret for a key', { sign: signWith(Buffer.from('secret'), 'HS256') }],
  ['no signature', { sign: (claims) => new UnsecuredJWT(claims).encode() }],
  ['an unverified address', { claims: { email_verified: 'false' } }],
  [
    'an address that only another is verified for',
    { claims: { email_verified: undefined }, userinfo: { email_verified: true } },
  ],
  [
    "another user's userinfo",
    {
      claims: { email: undefined },
      userinfo: { sub: 'bob', email: 'b@a.test', email_verified: true },
    },
  ],
  [
    'no second factor where one is required',
    { claims: { groups: ['staff', 'careful'], amr: ['pwd'] } },
  ],
])('an ID token with %s signs nobody in', async (_, given) => {
  fault = given;
  expect(await signIn()).toBe(401);
});

test('an unverified address matches no rule even where it is admitted', async () => {
  fault = { claims: { email_verified: false, groups: ['staff', 'careful'], amr: ['mfa'] } };
  expect(await signIn('lax')).toBe('ada lax staff careful authp/guest');
});

test("a provider's user passes for a local one only with that user's verified address", async () => {
  for (const sub of ['root', 'ROOT', ' root\n', 'root@a.test']) {
    fault = { claims: { sub } };
    expect(await signIn(), sub).toBe(401);
    fault = { claims: { sub, email: 'root@a.test', email_verified: false }, userinfo: { sub } };
    expect(await signIn('lax'), sub).toBe(401);
  }
  fault = { claims: { sub: 'root', email: 'Root@a.test' } };
  expect(await signIn()).toBe('Root@a.test one staff authp/guest');
});

test('a provider that is taken from the portal takes its sessions along', async () => {
  const [ada, other] = [visitor(server.send), visitor(server.send)];
  await ada.ask(await begin(ada));
  await other.ask(await begin(other, 'lax'));
  await server.reload(config.replace('provider one lax', 'provider lax'));
  const statuses = [await ada.status('/app'), await other.status('/app')];
  await server.reload(config);
  expect(statuses).toEqual([302, 200]);
});

test('an answer counts only in the browser that asked, for that provider, and once', async () => {
  const [ada, bob] = [visitor(server.send), visitor(server.send)];
  const [first, second, ofBob] = [await begin(ada), await begin(ada), await begin(bob)];
  for (const target of [ofBob, first.replace('/one/', '/lax/'), first.replace(/&state.*/, '')]) {
    expect(await ada.status(target), target).toBe(401);
  }
  expect(await bob.status(ofBob.replace(/code=\d+/, /code=\d+/.exec(first)[0]))).toBe(401);
  expect([ada.token(), bob.token()]).toEqual([undefined, undefined]);
  expect((await ada.ask(first)).headers.location).toBe(`http://localhost:${server.port}/app`);
  expect(await ada.status(first)).toBe(401);

  const earlier = ada.token();
  expect(await ada.status(second)).toBe(302);
  expect(await ada.status('/app')).toBe(200);
  expect(await bob.status('/app', { headers: { cookie: `AUTHP_ACCESS_TOKEN=${earlier}` } })).toBe(
    302,
  );
});

test("GitLab's groups are roles only through a filter, and under its host", async () => {
  fault = { userinfo: { groups: ['authp/admin', 'other'] } };
  expect(await signIn('lab')).toBe(`ada@a.test lab ${peer.address}/authp/admin boss authp/guest`);
});

test('with a strict cookie the way back from the provider is a link', async () => {
  const ada = visitor(server.send);
  const { text: page } = await ada.ask(await begin(ada, 'one', 'strict'));
  expect(page).toContain(`href="http://localhost:${server.port}/app">Continue to`);
});

test('a provider that is down gives an error page', async () => {
  expect(await visitor(server.send).status('/auth/oauth2/down')).toBe(502);
});

test.each([
  [{ driver: 'google' }, 'accounts.google.com'],
  [{ driver: 'gitlab' }, 'gitlab.com'],
  [{ driver: 'okta', domain_name: 'a.test', server_id: 'default' }, 'a.test/oauth2/default'],
  [{ driver: 'azure', tenant_id: 't' }, 'login.microsoftonline.com/t/v2.0'],
  [{ driver: 'cognito', region: 'r', user_pool_id: 'p' }, 'cognito-idp.r.amazonaws.com/p'],
])('%j knows its discovery document', async (params, base) => {
  expect((await Provider.create({ realm: 'r', ...params })).metadataUrl.href).toBe(
    `https://${base}/.well-known/openid-configuration`,
  );
});
