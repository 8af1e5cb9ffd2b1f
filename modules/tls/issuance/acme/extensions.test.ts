// What Pebble does not do, against a scripted CA: renewal information, profiles and rate limits.
// The answers were checked against RFC 9773, and against wfe2/wfe.go of Boulder at 2d00c8e27.
import { X509Certificate } from 'node:crypto';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { problem } from '../../../../test/support/apis/boulder.ts';
import { serveApi } from '../../../../test/support/apis/server.ts';
import { makeAuthority } from '../../../../test/support/certificates.ts';
import { startIssuer } from '../../../../test/support/issuers.ts';
import { x509 } from '../../x509/library.ts';
import { renewalIdOf } from './renewal-info.ts';

const stack = new AsyncDisposableStack();
const suggestedWindow = { start: '2030-01-02T00:00:00Z', end: '2030-01-03T00:00:00Z' };
/** What the next orders are answered with, and the payloads of those so far. */
const [refusals, orders] = [[], []];
let ca, chains, old;

beforeAll(async () => {
  const authority = await makeAuthority();
  const { cert } = await authority.issue('a.test');
  old = new X509Certificate(cert);
  chains = { long: cert + authority.cert, short: cert };
  ca = stack.use(
    await serveApi(({ path, body }) => {
      const at = (name) => `${ca.url}/${name}`;
      const order = { status: 'valid', authorizations: [], certificate: at('long') };
      if (path === '/new-order')
        orders.push(JSON.parse(Buffer.from(JSON.parse(body).payload, 'base64url')));
      const urls = {
        newNonce: at('nonce'),
        newAccount: at('account'),
        newOrder: at('new-order'),
        renewalInfo: at('advice/'),
      };
      const answers = {
        directory: () => [200, { ...urls, meta: { profiles: { short: 'Six days.' } } }],
        nonce: () => [200, '', { 'replay-nonce': 'nonce' }],
        account: () => [201, { status: 'valid' }, { location: at('account') }],
        'new-order': () => refusals.shift() ?? [201, order, { location: at('order') }],
        order: () => [200, order],
        long: () => [
          200,
          chains.long,
          { link: `<${at('directory')}>;rel="index", </short>; rel="alternate"` },
        ],
        short: () => [200, chains.short],
        advice: () => [200, { suggestedWindow }, { 'retry-after': '600' }],
      };
      return answers[path.split('/')[1]]();
    }),
  );
});
afterAll(() => stack.disposeAsync());

const open = (config) => startIssuer(stack, 'acme', { ca: `${ca.url}/directory`, ...config });

test("a certificate's ID is that of the example in RFC 9773", async () => {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const { rawData } = await x509.X509CertificateGenerator.createSelfSigned({
    serialNumber: '0087654321',
    keys: await crypto.subtle.generateKey(algorithm, false, ['sign', 'verify']),
    signingAlgorithm: algorithm,
    extensions: [
      new x509.AuthorityKeyIdentifierExtension('69885b6b87464041e1b37b847ba0ae2cde01c8d4'),
    ],
  });
  expect(await renewalIdOf(new X509Certificate(Buffer.from(rawData)))).toBe(
    'aYhba4dGQEHhs3uEe6CuLN4ByNQ.AIdlQyE',
  );
});

test('the renewal window comes with the time to ask again', async () => {
  const { issuer, call } = await open();
  const { start, end, retryAfter } = await issuer.renewalWindow(old, call);
  expect(ca.requests.at(-1).path).toBe(`/advice/${await renewalIdOf(old)}`);
  expect([start, end]).toEqual([new Date(suggestedWindow.start), new Date(suggestedWindow.end)]);
  expect(Math.round((retryAfter - Date.now()) / 60_000)).toBe(10);
});

test.for([
  [[problem(409, 'alreadyReplaced')]],
  [[problem(403, 'unauthorized')]],
  [Array(4).fill(problem(500, 'serverInternal', { 'retry-after': '0' }))],
])(
  'an order names its profile and what it replaces, and drops the latter if the CA objects (%#)',
  async ([answers]) => {
    refusals.push(...answers);
    await (await open({ profile: 'short' })).issue('a.test', { replaces: old });
    const order = { identifiers: [{ type: 'dns', value: 'a.test' }], profile: 'short' };
    expect(orders.slice(-2)).toEqual([{ ...order, replaces: await renewalIdOf(old) }, order]);
  },
);

test('a server error is tried again, and a rate limit says when to come back', async () => {
  refusals.push([502, '<html>'], problem(429, 'rateLimited', { 'retry-after': '7200' }));
  const error = await (await open()).issue('a.test', { replaces: old }).catch((failure) => failure);
  expect(error.message).toMatch(/answered 429: Refused as rateLimited. \(rateLimited\)$/);
  expect(Math.round((error.retryAfter - Date.now()) / 3_600_000)).toBe(2);
});

test.each([
  [undefined, 'long'],
  [{ smallest: true }, 'short'],
  [{ root_common_name: ['Unknown'] }, 'long'],
])('the preference %j takes the %s chain', async (preferred_chains, expected) => {
  expect((await (await open({ preferred_chains })).issue('a.test')).chain).toBe(chains[expected]);
});
