import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort, startServer } from '../../../../test/kit/index.ts';
import { failure, startZeroSsl } from '../../../../test/support/apis/zerossl.ts';
import { visit } from '../../../../test/support/certificates.ts';
import { startIssuer } from '../../../../test/support/issuers.ts';
import { startMemoryZone } from '../../../../test/support/memory-zone.ts';
import { zeroSslBinding } from './binding.ts';

const stack = new AsyncDisposableStack();
let api, zone, httpPort;
beforeAll(async () => {
  httpPort = await freePort();
  zone = stack.use(await startMemoryZone());
  api = stack.use(await startZeroSsl({ httpPort, zone }));
});
afterAll(() => stack.disposeAsync());

const open = (config) =>
  startIssuer(
    stack,
    'zerossl',
    { ...api.access, listen_host: '127.0.0.1', ...config },
    { ports: { http: httpPort }, plugins: [zone.plugin] },
  );

test("a site's certificate is validated on the server's own listener, and served", async () => {
  await using server = await startServer(`{
      http_port ${httpPort}
    }
    example.test:{$PORT} {
      tls {
        issuer zerossl ${api.access.api_key} {
          api_url ${api.url}
        }
      }
      respond hello
    }`);
  await expect
    .poll(async () => (await visit(server.port, 'example.test', { ca: api.root })).body)
    .toBe('hello');
});

test('a temporary listener serves the file, and the certificate can be revoked', async () => {
  const { issue, issuer, call, storage } = await open({ validity_days: 365 });
  const issued = await issue('example.test');
  expect(api.requests.findLast(({ path }) => path === '/certificates').body).toContain(
    'validity_days=365',
  );
  expect(await storage.list('zerossl', { recursive: true })).toEqual([]);
  await issuer.revoke({ ...issued, ...call, reason: 1 });
  expect(api.lastStatus()).toBe('revoked for keyCompromise');
});

test('a wildcard is validated by a CNAME record, which is removed again', async () => {
  const { issue, issuer } = await open({
    cname_validation: { provider: { name: 'memory' }, resolvers: [zone.server] },
  });
  expect([issuer, (await open()).issuer].map((each) => each.canIssue('*.example.test'))).toEqual([
    true,
    false,
  ]);
  expect((await issue('*.example.test')).certificate.subjectAltName).toBe('DNS:*.example.test');
  expect(zone.records).toEqual([]);
});

test('a failed validation says why, and cancels the draft', async () => {
  const { issue } = await open({ alternate_http_port: await freePort() });
  await expect(issue('example.test')).rejects.toThrow(
    /domain_control_validation_failed.*file_found/,
  );
  expect(api.lastStatus()).toBe('cancelled');
});

test('an address is the common name of its request', async () => {
  const { certificate } = await (await open()).issue('203.0.113.7');
  expect(certificate.subjectAltName).toBe('IP Address:203.0.113.7');
});

test('an answer that is lost, or an error of its own, at any step leads to one certificate', async () => {
  const { issue } = await open();
  const before = api.certificates.length;
  const faults = [
    [/challenges$/, [502, '<html>']],
    [/c\d+$/, failure(111, 'internal_server_error')],
    [/return$/, [503, '', { 'retry-after': '3600' }]],
  ];
  api.hooks.after = ({ path }) => (faults[0]?.[0].test(path) ? faults.shift()[1] : undefined);
  const { retryAfter } = await issue('again.test').catch((error) => error);
  expect(retryAfter - Date.now()).toBeGreaterThan(3_000_000);
  const { certificate, key } = await issue('again.test');
  expect(certificate.checkPrivateKey(key)).toBe(true);
  expect([faults, api.certificates.length - before]).toEqual([[], 1]);
});

test('the file that a Caddy with the same storage has open is answered', async () => {
  const { issuer, storage, call } = await open();
  const path = '/.well-known/pki-validation/AB.txt';
  const stored = {
    type: '',
    url: `http://a.test${path}`,
    token: 'a\nb',
    identifier: { value: 'a.test' },
  };
  await storage.store('zerossl/challenge_tokens/a.test.json', Buffer.from(JSON.stringify(stored)));
  expect(await issuer.answerHttp('a.test', path, call)).toBe('a\nb');
  expect(await issuer.answerHttp('a.test', `${path}x`, call)).toBeUndefined();
});

test('a refused key is not in the error', async () => {
  const { issue } = await open({ api_key: 'wrong-secret' });
  await expect(issue('example.test')).rejects.toThrow('invalid_access_key {"given":"[redacted]"}');
});

test("the binding for ZeroSSL's ACME service is made from an email address", async () => {
  const { signal } = new AbortController();
  expect(await zeroSslBinding('a+b@example.test', signal, api.url)).toEqual({
    keyId: 'a+b@example.test',
    macKey: 'bWFj',
  });
  await expect(zeroSslBinding(undefined, signal, api.url)).rejects.toThrow(
    'needs an email address',
  );
});
