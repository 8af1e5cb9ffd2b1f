import { afterAll, beforeAll, expect, test } from 'vitest';
import { freePort, startServer } from '../../../../test/kit/index.ts';
import { startZeroSsl } from '../../../../test/support/apis/zerossl.ts';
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
  const { issue, issuer, call, storage } = await open({ validity_days: 30 });
  const issued = await issue('example.test');
  expect(api.requests.findLast(({ path }) => path === '/certificates').body).toContain(
    'validity_days=30',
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
