import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import net from 'node:net';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { makeAuthority, siteConfig, visit } from '../../../test/support/certificates.ts';
import { lacks } from '../../../test/support/tools.ts';

const authority = await makeAuthority();
const pairs = {
  ec: await authority.issue(['*.test', 'both.example']),
  rsa: await authority.issue(['both.example'], { keyType: 'rsa2048' }),
  tagged: await authority.issue(['tagged.example']),
};
const tls = {
  certificates: {
    load_pem: Object.entries(pairs).map(([tag, { cert, key }]) => ({
      certificate: cert,
      key,
      tags: [tag],
    })),
  },
};
const on = (name, policy) => ({ match: { sni: [name] }, ...policy });
const TLS12 = { maxVersion: 'TLSv1.2' };
const outcome = (visiting) => visiting.catch(() => ({ status: 0 }));

describe('connection policies', () => {
  let server;
  const policies = [
    on('modern.test', { protocol_min: 'tls1.3' }),
    on('old.test', {
      protocol_max: 'tls1.2',
      cipher_suites: ['TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA'],
    }),
    on('curve.test', { curves: ['secp384r1'] }),
    on('h1.test', { alpn: ['http/1.1'] }),
    on('dropped.test', { drop: true }),
    on('secrets.test', { insecure_secrets_log: '{$DIR}/secrets' }),
    on('tag.example', { certificate_selection: { any_tag: ['tagged'] } }),
    on('serial.example', {
      certificate_selection: { serial_number: [String(BigInt(`0x${pairs.rsa.serialNumber}`))] },
    }),
    on('kind.example', { certificate_selection: { public_key_algorithm: 'rsa' } }),
    on('fallback.*', { fallback_sni: 'tagged.example' }),
    {
      match: {
        sni_regexp: { pattern: '^far' },
        remote_ip: { ranges: ['127.0.0.0/8'], not_ranges: ['127.0.0.1'] },
      },
      drop: true,
    },
    {
      match: { sni_regexp: { pattern: '^near' }, local_ip: { ranges: ['127.0.0.1'] } },
      drop: true,
    },
    { default_sni: 'tagged.example' },
    on('late.test', { drop: true }),
  ];
  beforeAll(async () => {
    const body =
      '{http.request.tls.version} {http.request.tls.cipher_suite} {http.request.tls.server_name}';
    server = await startServer(siteConfig({ policies, tls, body }));
  });
  afterAll(() => server.stop());

  test.each([
    ['modern.test', {}, { version: 'TLSv1.3' }],
    ['modern.test', TLS12, { status: 0 }],
    ['any.test', TLS12, { body: 'tls1.2 TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256 any.test' }],
    ['any.test', { ...TLS12, ciphers: 'ECDHE-ECDSA-AES256-SHA' }, { status: 0 }],
    ['any.test', { ecdhCurve: 'X25519MLKEM768' }, { status: 200 }],
    ['old.test', {}, { version: 'TLSv1.2', cipher: 'TLS_ECDHE_ECDSA_WITH_AES_256_CBC_SHA' }],
    ['curve.test', { ecdhCurve: 'X25519' }, { status: 0 }],
    ['curve.test', { ecdhCurve: 'X25519:P-384', ALPNProtocols: ['h2'] }, { alpn: 'h2' }],
    ['h1.test', { ALPNProtocols: ['h2', 'http/1.1'] }, { alpn: 'http/1.1', status: 200 }],
    ['dropped.test', {}, { status: 0 }],
    ['far.test', {}, { status: 200 }],
    ['far.test', { localAddress: '127.0.0.2' }, { status: 0 }],
    ['near.test', {}, { status: 0 }],
    ['late.test', {}, { status: 200 }],
    ['any.test', { ALPNProtocols: ['acme-tls/1'] }, { status: 0 }],
  ])('%s with %j gives %j', async (name, options, expected) => {
    expect(await outcome(visit(server.port, name, options))).toMatchObject(expected);
  });

  test.each([
    ['both.example', {}, 'ec'],
    ['both.example', { sigalgs: 'rsa_pss_rsae_sha256' }, 'rsa'],
    [
      'both.example',
      { ...TLS12, ciphers: 'ECDHE-RSA-AES128-GCM-SHA256', minVersion: 'TLSv1.2' },
      'rsa',
    ],
    ['tag.example', {}, 'tagged'],
    ['serial.example', {}, 'rsa'],
    ['kind.example', {}, 'rsa'],
    ['fallback.example', {}, 'tagged'],
    ['fallback.test', {}, 'ec'],
    ['', {}, 'tagged'],
  ])('"%s" with %j gets the certificate %s', async (name, options, tag) => {
    expect((await visit(server.port, name, options)).certificate.serialNumber).toBe(
      pairs[tag].serialNumber,
    );
  });

  test.skipIf(lacks('curl'))('HTTP/2 survives a HelloRetryRequest', async () => {
    const target = [
      '--resolve',
      `a.test:${server.port}:127.0.0.1`,
      `https://a.test:${server.port}`,
    ];
    const flags = [
      '-sk',
      '--noproxy',
      '*',
      '--curves',
      'ffdhe6144:X25519',
      '-w',
      ' %{http_version}',
    ];
    expect((await promisify(execFile)('curl', [...flags, ...target])).stdout).toMatch(/a\.test 2$/);
  });

  test('secrets are logged for the policy that asks for it', async () => {
    await visit(server.port, 'secrets.test');
    await expect
      .poll(() => readFile(`${server.dir}/secrets`, 'utf8'))
      .toContain('SERVER_TRAFFIC_SECRET_0');
  });

  test('a client that never finishes its ClientHello is cut off', async () => {
    await using own = await startServer(siteConfig({ server: { read_header_timeout: '100ms' } }));
    const socket = net.connect(own.port, '127.0.0.1').resume();
    socket.write(Uint8Array.of(22, 3, 1, 1, 0));
    await once(socket, 'close');
    expect(socket.bytesRead).toBe(0);
  });
});

describe('session tickets', () => {
  const resumes = async (port, session) => (await visit(port, 'a.test', { session })).resumed;
  const config = (tickets, more) => ({
    ...siteConfig({ tls: { ...tls, session_tickets: tickets } }),
    ...more,
  });

  test.each(['TLSv1.2', 'TLSv1.3'])(
    'of %s outlive a rotation, but not all the keys',
    async (maxVersion) => {
      await using server = await startServer(config({ rotation_interval: '1m', max_keys: 2 }));
      const enter = (session) => visit(server.port, 'a.test', { maxVersion, session });
      const { session } = await enter();
      onTestFinished(() => vi.useRealTimers());
      vi.setSystemTime(Date.now() + 61_000);
      expect((await enter(session)).resumed).toBe(true);
      vi.setSystemTime(Date.now() + 61_000);
      expect((await enter(session)).resumed).toBe(false);
    },
  );

  test('can be turned off', async () => {
    await using server = await startServer(config({ disabled: true }));
    expect(await resumes(server.port, (await visit(server.port, 'a.test')).session)).toBe(false);
  });

  test('are good on another server that shares the keys', async () => {
    const tickets = { key_source: { provider: 'distributed' } };
    await using first = await startServer(config(tickets));
    await using second = await startServer(
      config(tickets, { storage: { module: 'file_system', root: `${first.dir}/data` } }),
    );
    expect(await resumes(second.port, (await visit(first.port, 'a.test')).session)).toBe(true);
  });
});
