import { execFile } from 'node:child_process';
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';
import { expect, test, vi } from 'vitest';
import { startServer } from '../kit/index.ts';
import { localRoot, siteConfig, visit } from '../support/certificates.ts';
import { startPebble } from '../support/pebble.ts';
import { CONFINED, listening, root, start, workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const run = promisify(execFile);
const serialAt = async (port, options) =>
  (await visit(port, 'localhost', options)).certificate.serialNumber;
const serveFrom = (folder, names) =>
  startServer({ storage: { module: 'file_system', root: folder }, ...siteConfig({ names }) });

const caddyfile = (options, site = '') => `{
  ${CONFINED}
  admin 127.0.0.1:{$PORT_ADMIN}
  skip_install_trust
  ${options}
}
localhost:{$PORT} {
  ${site}
  respond "hello"
}`;

test('a short-lived certificate is renewed under load on every worker, and no handshake fails', async () => {
  const site = 'tls {\n issuer internal {\n lifetime 20s\n }\n renewal_window_ratio 0.92\n }';
  await using space = await workspace({ Caddyfile: caddyfile('workers 2', site) });
  await space.serve();
  const ca = await localRoot(`${space.dir}/data/tsddy`);
  const serials = new Set();
  async function client() {
    while (serials.size < 3) serials.add(await serialAt(space.port, { ca }));
  }
  await Promise.all([client(), client(), client(), client()]);
  const next = await Promise.all(
    Array.from({ length: 8 }, () => visit(space.port, 'localhost', { ca })),
  );
  expect(next.map(({ certificate }) => certificate.serialNumber)).not.toContain([...serials][0]);
  for (const { session } of next)
    expect((await visit(space.port, 'localhost', { session })).resumed).toBe(true);
});

test.skipIf(lacks('certutil', 'curl', 'openssl'))(
  'the commands act on a running server',
  async () => {
    await using space = await workspace(
      { Caddyfile: caddyfile('workers 1') },
      { env: { PATH: process.env.PATH } },
    );
    await space.serve();
    const data = `${space.dir}/data/tsddy`;
    const rootFile = `${data}/pki/authorities/local/root.crt`;
    const curl = [
      '-s',
      '--noproxy',
      '*',
      '-4',
      '--cacert',
      rootFile,
      '-w',
      ' %{http_version}',
      `https://localhost:${space.port}`,
    ];
    expect((await run('curl', curl)).stdout).toBe('hello 2');
    const leaf = `${data}/certificates/local/localhost/localhost.crt`;
    expect(
      (
        await run('openssl', [
          'verify',
          '-x509_strict',
          '-CAfile',
          rootFile,
          '-untrusted',
          leaf,
          leaf,
        ])
      ).stdout,
    ).toContain('OK');

    const tsddy = (...args) => space.run([...args, '--config', 'Caddyfile']);
    expect((await tsddy('certificates')).stdout).toMatch(
      /^NAME .*\nlocalhost +managed +local +\d{4}-\S+ +\d{4}-\S+ +-\n$/,
    );
    const before = await serialAt(space.port);
    const [{ serial }] = JSON.parse(
      (await tsddy('certificates', 'renew', 'localhost', '--json')).stdout,
    );
    expect([serial === before, await serialAt(space.port)]).toEqual([false, serial]);

    const database = `${space.dir}/.pki/nssdb`;
    const certutil = async (...args) =>
      (await run('certutil', ['-d', `sql:${database}`, ...args])).stdout;
    await mkdir(database, { recursive: true });
    await certutil('-N', '--empty-password');
    expect(await tsddy('trust', '--store', 'nss')).toMatchObject({ status: 0 });
    expect(await certutil('-L')).toMatch(/tsddy-\w+ +C,,/);
    expect(await space.run(['untrust', '--store', 'nss', '--cert', rootFile])).toMatchObject({
      status: 0,
    });
    expect(await certutil('-L')).not.toContain('tsddy');
  },
);

test.skipIf(lacks('caddy'))(
  'a data folder that Caddy wrote is reused, directly and through an archive',
  async () => {
    const options = 'storage file_system {$DIR}/old\n servers {\n protocols h1\n }';
    await using space = await workspace({
      Caddyfile: caddyfile(options, 'tls internal {\n key_type ed25519\n }'),
      'new.json': '{ "storage": { "module": "file_system", "root": "{$DIR}/new" } }',
    });
    const env = {
      HOME: space.dir,
      XDG_DATA_HOME: `${space.dir}/data`,
      XDG_CONFIG_HOME: `${space.dir}/config`,
    };
    const caddy = start([findTool('caddy'), 'run'], { cwd: space.dir, env });
    const serial = await vi
      .waitFor(() => serialAt(space.port), 30_000)
      .finally(() => caddy[Symbol.asyncDispose]());
    const ca = await localRoot(`${space.dir}/old`);
    await space.run(['storage', 'export', '-o', 'all.tar']);
    await space.run(['storage', 'import', '-c', 'new.json', '-i', '-'], {
      input: await readFile(`${space.dir}/all.tar`),
    });
    for (const folder of ['old', 'new']) {
      await using server = await serveFrom(`${space.dir}/${folder}`, [
        'localhost',
        'new.localhost',
      ]);
      expect(await serialAt(server.port, { ca })).toBe(serial);
      expect((await visit(server.port, 'new.localhost', { ca })).certificate.issuer).toContain(
        'Caddy Local Authority',
      );
    }
  },
);

test.skipIf(lacks('pebble', 'openssl'))(
  'a worker gets a certificate on demand from an ACME CA, and it can be revoked',
  async () => {
    await using pebble = await startPebble();
    const admin = '127.0.0.1:{$PORT}';
    await using space = await workspace({
      Caddyfile: `{
      default_bind 127.0.0.1
      http_port ${pebble.httpPort}
      https_port ${pebble.tlsPort}
      admin ${admin}
      workers 1
      acme_ca ${pebble.directory}
      acme_ca_root ${pebble.rootFile}
      on_demand_tls {
        ask http://127.0.0.1:{$PORT_ASK}
      }
    }
    https:// {
      tls {
        on_demand
      }
    }
    http://:{$PORT_ASK} {
      @others not query domain=a.example.test
      respond @others 403
    }`,
    });
    await listening(await space.serve(), pebble.tlsPort);
    const ca = await pebble.root();
    const served = async (name) => (await visit(pebble.tlsPort, name, { ca })).certificate;
    const first = await vi.waitFor(() => served('a.example.test'), 30_000);
    await expect(served('b.example.test')).rejects.toThrow('alert');
    const revoke = ['certificates', 'revoke', 'a.example.test', '--reason', 'superseded'];
    expect(await space.run([...revoke, '--address', await space.fill(admin)])).toMatchObject({
      status: 0,
    });
    expect(await pebble.statusOf(first)).toBe('Revoked');
    await expect.poll(async () => pebble.statusOf(await served('a.example.test'))).toBe('Valid');
  },
);

test('after kill -9 at any step of the writes, a restart serves a matching pair', async () => {
  await using space = await workspace();
  const killed = start([
    process.execPath,
    path.join(root, 'test/support/killed-writer.ts'),
    space.dir,
  ]);
  await killed.exited;
  expect(killed.child.signalCode, killed.stderr).toBe('SIGKILL');
  const steps = await readdir(space.dir);
  // Root, intermediate, certificate and renewal: ten files, each before and after it gets its name.
  expect(steps).toHaveLength(20);
  for (const step of steps) {
    const data = `${space.dir}/${step}`;
    const hadRoot = existsSync(`${data}/pki/authorities/local/root.crt`) && (await localRoot(data));
    // In place of the ten seconds that make the dead process's locks stale.
    for (const lock of await readdir(`${data}/locks`))
      await writeFile(`${data}/locks/${lock}`, JSON.stringify({ updated: new Date(0) }));
    await using server = await serveFrom(data, ['localhost']);
    const { certificate } = await visit(server.port, 'localhost', {
      ca: hadRoot || (await localRoot(data)),
    });
    const stem = `${data}/certificates/local/localhost/localhost`;
    expect(new X509Certificate(await readFile(`${stem}.crt`)).serialNumber).toBe(
      certificate.serialNumber,
    );
    expect(certificate.checkPrivateKey(createPrivateKey(await readFile(`${stem}.key`)))).toBe(true);
  }
});
