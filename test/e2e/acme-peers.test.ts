// tsddy beside the real Caddy: as a client of its acme_server, which is step-ca, and on its storage.
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { freePort } from '../kit/index.ts';
import { startBoulder } from '../support/apis/boulder.ts';
import { visit } from '../support/certificates.ts';
import { startIssuer } from '../support/issuers.ts';
import { startMemoryZone } from '../support/memory-zone.ts';
import { startPebble } from '../support/pebble.ts';
import { CONFINED, root, workspace } from '../support/program.ts';
import { findTool, lacks, lacksCaddy } from '../support/tools.ts';

const QUIET = 'admin off\nskip_install_trust';
const programs = { caddy: { program: [findTool('caddy')] }, tsddy: {} };
const bodyAt = (port, name, ca) =>
  visit(port, name, { ca }).then(
    ({ body }) => body,
    () => undefined,
  );

describe.skipIf(lacksCaddy('2.11'))("Caddy's acme_server", () => {
  /** It is told to validate by DNS only, since its other challenges go to the ports 80 and 443. */
  async function open(stack) {
    const zone = stack.use(await startMemoryZone());
    const Caddyfile = `{
        ${CONFINED}
        ${QUIET}
      }
      localhost:{$PORT} {
        tls internal
        acme_server {
          challenges dns-01
          resolvers ${zone.server}
        }
      }`;
    const caddy = stack.use(await workspace({ Caddyfile }, programs.caddy));
    const running = await caddy.serve();
    await expect.poll(() => running.stderr).toContain('certificate obtained successfully');
    await expect.poll(() => visit(caddy.port, 'localhost')).toBeTruthy();
    const config = {
      ca: `https://localhost:${caddy.port}/acme/local/directory`,
      trusted_roots_pem_files: [`${caddy.dir}/data/caddy/pki/authorities/local/root.crt`],
      challenges: { dns: { propagation_timeout: -1 } },
    };
    const dns = { provider: zone.provider, resolvers: [zone.server] };
    return { dns, ...(await startIssuer(stack, 'acme', config, { dns })) };
  }

  test('issues, renews and revokes, and says at once why a challenge stays pending', async () => {
    await using stack = new AsyncDisposableStack();
    const { issue, issuer, call, dns } = await open(stack);
    const first = await issue('a.example.test');
    expect(await issuer.renewalWindow(first.certificate, call)).toBeUndefined();
    const second = await issue('a.example.test', { replaces: first.certificate });
    expect(second.certificate.subjectAltName).toBe('DNS:a.example.test');
    expect(second.metadata.account).toBe(first.metadata.account);
    for (const [issued, reason] of [
      [first, 4],
      [first, 4],
      [second, 1],
    ])
      await issuer.revoke({ ...issued, ...call, reason });

    const provider = { ...dns.provider, append: async () => {} };
    await expect(issue('b.example.test', { dns: { ...dns, provider } })).rejects.toThrow(
      /^dns-01 failed for b.example.test: .*\(dns\)$/,
    );
  });
});

describe.skipIf(lacksCaddy('2.11') || lacks('pebble', 'openssl'))(
  'a Caddy and a tsddy that share a storage folder',
  () => {
    /** Only the server on Pebble's `httpPort` is ever asked for a proof. */
    async function member(stack, name, { pebble, folder }, httpPort, sites) {
      const Caddyfile = `{
        ${QUIET}
        default_bind 127.0.0.1
        http_port ${httpPort}
        https_port {$PORT}
        storage file_system ${folder}
        cert_issuer acme ${pebble.directory} {
          trusted_roots ${pebble.rootFile}
          disable_tlsalpn_challenge
        }
      }
      ${sites.join(', ')} {
        respond ${name}
      }`;
      const space = stack.use(await workspace({ Caddyfile }, programs[name]));
      await space.serve();
      const ca = await pebble.root();
      for (const site of sites) await expect.poll(() => bodyAt(space.port, site, ca)).toBe(name);
      return space;
    }
    async function startShared(stack, env) {
      const pebble = stack.use(await startPebble({ env: { PEBBLE_WFE_NONCEREJECT: '0', ...env } }));
      return { pebble, folder: stack.use(await workspace()).dir };
    }

    test.for([
      ['caddy', 'tsddy'],
      ['tsddy', 'caddy'],
    ])(
      "%s lends its account and certificate to %s, and answers that one's challenge",
      async ([first, second]) => {
        await using stack = new AsyncDisposableStack();
        const shared = await startShared(stack);
        const { pebble } = shared;
        await member(stack, first, shared, pebble.httpPort, ['a.test']);
        await member(stack, second, shared, await freePort(), ['a.test', 'b.test']);
        expect([pebble.accounts(), pebble.orders()]).toEqual([1, 2]);
      },
    );

    test('started together, they register once and order each name once', async () => {
      await using stack = new AsyncDisposableStack();
      // Neither may depend on the other having started.
      const shared = await startShared(stack, { PEBBLE_VA_ALWAYS_VALID: '1' });
      const { pebble } = shared;
      const sites = ['a.test', 'b.test', 'c.test'];
      const unusedPort = await freePort();
      await Promise.all([
        member(stack, 'caddy', shared, pebble.httpPort, sites),
        member(stack, 'tsddy', shared, unusedPort, sites),
      ]);
      expect([pebble.accounts(), pebble.orders()]).toEqual([1, 3]);
    });
  },
);

test('acme-client is loaded for an order, and not by a server whose certificates are valid', async () => {
  const httpPort = await freePort();
  await using ca = await startBoulder({ httpPort });
  const files = {
    Caddyfile: `{
        ${QUIET}
        workers 1
        default_bind 127.0.0.1
        http_port ${httpPort}
        acme_ca ${ca.directory}
      }
      a.test:{$PORT} {
        respond hello
      }`,
    'watch.mjs': `import { registerHooks } from 'node:module';
      registerHooks({ resolve: (name, context, next) => (name === 'acme-client' && console.log('loaded'), next(name, context)) });`,
  };
  // From source, as a binary has no imports to watch.
  const program = [
    process.execPath,
    '--import',
    './watch.mjs',
    path.join(root, 'builder/from-source.ts'),
  ];
  await using space = await workspace(files, { program });
  async function outputOfRun() {
    ca.requests.length = 0;
    await using running = await space.serve();
    await expect.poll(() => bodyAt(space.port, 'a.test', ca.root)).toBe('hello');
    await expect.poll(() => ca.requests.at(-1)?.step).toBe('renewal-info');
    await running[Symbol.asyncDispose]();
    return running.stdout;
  }
  expect([await outputOfRun(), await outputOfRun()]).toEqual(['loaded\n', '']);
});
