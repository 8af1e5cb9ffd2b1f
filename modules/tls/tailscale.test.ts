import { rootCertificates } from 'node:tls';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { startModule, startServer } from '../../test/kit/index.ts';
import { serveApi } from '../../test/support/apis/server.ts';
import { startTailscaled } from '../../test/support/apis/tailscale.ts';
import { visit } from '../../test/support/certificates.ts';
import { CONFINED, workspace } from '../../test/support/program.ts';

const NAME = 'box.tail1234.ts.net';
let tailscaled, ca;
beforeEach(async () => {
  tailscaled = await startTailscaled([NAME]);
  // Both a CA and an `ask` endpoint that allows every name.
  ca = await serveApi(() => [200, {}]);
  vi.stubEnv('TS_SOCKET', tailscaled.socket);
});
afterEach(async () => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  await Promise.all([tailscaled.stop(), ca.stop()]);
});

/** A semicolon stands for a line break. */
const caddyfile = (site, lines = '', globals = '') =>
  `{; ${globals}; on_demand_tls {; ask ${ca.url}/ask; }; }; https://${site}:{$PORT} {; ${lines}; respond hello; }`.replaceAll(
    ';',
    '\n',
  );
const serve = (...parts) => startServer(caddyfile(...parts));
const bodyAt = (server, name = NAME) =>
  visit(server.port, name, { ca: tailscaled.root }).then(
    ({ body }) => body,
    () => undefined,
  );

/** The test kit gives every name to the local CA, so this server is a process. */
async function run(stack, site, lines) {
  const Caddyfile = caddyfile(
    site,
    lines,
    `${CONFINED}; admin off; workers 1; acme_ca ${ca.url}/directory`,
  );
  const space = stack.use(
    await workspace({ Caddyfile }, { env: { TS_SOCKET: tailscaled.socket } }),
  );
  return { port: space.port, running: await space.serve() };
}

test.for([
  ['that names nothing else', NAME, ''],
  ['with get_certificate', NAME, 'tls {; get_certificate tailscale; }'],
  ['for a wildcard', '*.tail1234.ts.net', 'tls {; key_type p384; }'],
  ['on demand', '', 'tls {; on_demand; }'],
])('a site %s is served from Tailscale, and no CA is ever asked', async ([, site, lines]) => {
  await using stack = new AsyncDisposableStack();
  const server = await run(stack, site, lines);
  tailscaled.state.domains = [];
  expect(await bodyAt(server)).toBeUndefined();
  Object.assign(tailscaled.state, { domains: [NAME], permitsCertificates: false });
  expect(await bodyAt(server)).toBeUndefined();
  await expect
    .poll(() => server.running.stderr)
    .toMatch(/turn on HTTPS.*cert access denied; set TS_PERMIT_CERT_UID/s);

  tailscaled.state.permitsCertificates = true;
  tailscaled.requests.length = 0;
  expect(await bodyAt(server, 'other.tail1234.ts.net')).toBeUndefined();
  expect(await Promise.all([bodyAt(server), bodyAt(server)])).toEqual(['hello', 'hello']);
  expect(tailscaled.requests.filter((url) => url.includes('/cert/'))).toEqual([
    `/localapi/v0/cert/${NAME}?type=pair`,
  ]);
  expect(ca.requests).toEqual([]);
});

test('a name that no site has is not asked for', async () => {
  await using server = await serve('a.localhost');
  expect(await bodyAt(server)).toBeUndefined();
  expect(tailscaled.requests).toEqual([]);
});

const issuerAt = async ({ port }) => (await visit(port, NAME)).certificate.issuer;

test('the local CA signs for a site that names it, and under local_certs if Tailscale does not', async () => {
  await using named = await serve(NAME, 'tls internal');
  expect(await issuerAt(named)).toContain('Local Authority');
  expect(tailscaled.requests).toEqual([]);
  await using general = await serve(NAME, '', 'local_certs');
  expect(await issuerAt(general)).toContain('Tailnet CA');
  await tailscaled.stop();
  await using alone = await serve(NAME, '', 'local_certs');
  expect(await issuerAt(alone)).toContain('Local Authority');
});

test.for([
  ['acme', {}, false],
  ['acme', { ca: 'https://acme.ca.example/directory' }, false],
  ['zerossl', { api_key: 'key' }, false],
  ['acme', { trusted_roots_pem_files: ['{$DIR}/root.pem'] }, false],
  ['acme', { ca: 'https://ca.internal/directory' }, true],
  ['acme', { ca: 'https://ca.tail1234.ts.net/directory' }, true],
])('whether the issuer %s with %j takes such a name: %s', async ([name, config, takes]) => {
  await using issuer = await startModule(`tls.issuance.${name}`, config, {
    files: { 'root.pem': rootCertificates[0] },
  });
  expect(issuer.instance.canIssue(NAME)).toBe(takes);
});

test('many made-up names at once do not fail the request for the real one', async () => {
  await using manager = await startModule('tls.get_certificate.tailscale', {});
  const { signal } = new AbortController();
  const names = [NAME, ...Array.from({ length: 100 }, (_, index) => `${index}.tail1234.ts.net`)];
  const pairs = await Promise.all(
    names.map((serverName) => manager.instance.getCertificate({ serverName }, signal)),
  );
  expect(pairs.map(Boolean)).toEqual(names.map((name) => name === NAME));
});

test('a renewed certificate is picked up, and the last one outlasts tailscaled', async () => {
  await using manager = await startModule('tls.get_certificate.tailscale', {});
  const now = performance.now.bind(performance);
  async function chainAfter(minutes) {
    vi.spyOn(performance, 'now').mockImplementation(() => now() + minutes * 60_000);
    const { signal } = new AbortController();
    return (await manager.instance.getCertificate({ serverName: NAME }, signal)).chain;
  }
  const first = await chainAfter(0);
  await expect.poll(() => chainAfter(2)).not.toBe(first);
  const renewed = await chainAfter(2);
  await tailscaled.stop();
  expect(await chainAfter(4)).toBe(renewed);
  expect(manager.logs.at(-1).fields.error.message).toBe(
    `cannot reach tailscaled at ${tailscaled.socket}: the socket does not exist`,
  );
});
