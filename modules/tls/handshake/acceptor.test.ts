import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import http2 from 'node:http2';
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

describe('client authentication', async () => {
  const [trusted, other] = [await makeAuthority('Trusted'), await makeAuthority('Other')];
  const intermediate = await makeAuthority('Intermediate', other);
  const pair = async (issuer, name) => {
    const { cert, key } = await issuer.issue(name);
    return { cert, key };
  };
  const clients = {
    none: {},
    good: await pair(trusted, 'good'),
    sibling: await pair(trusted, 'sibling'),
    foreign: await pair(other, 'foreign'),
    branch: await pair(intermediate, 'branch'),
  };
  const pool = ({ der }) => ({ provider: 'inline', trusted_ca_certs: [der] });
  const pin = (loader) => ({ verifier: 'leaf', leaf_certs_loaders: [loader] });
  const derOf = ({ cert }) => cert.replace(/-----.*?-----|\n/g, '');
  const sites = {
    request: [{ mode: 'request' }, 'none good sibling foreign branch'],
    require: [{ mode: 'require' }, 'good sibling foreign branch'],
    optional: [{ mode: 'verify_if_given', ca: pool(trusted) }, 'none good sibling'],
    strict: [{ ca: pool(trusted) }, 'good sibling'],
    other: [{ trusted_ca_certs: [other.der] }, 'foreign'],
    partial: [{ ca: pool(intermediate) }, 'branch'],
    files: [{ trusted_ca_certs_pem_files: ['{$DIR}/ca.pem'] }, 'good sibling'],
    combined: [
      {
        ca: {
          provider: 'combined',
          sources: [pool(other), { provider: 'storage', pem_keys: ['ca'] }],
        },
      },
      'good sibling foreign',
    ],
    pinned: [
      { ca: pool(trusted), verifiers: [pin({ loader: 'folder', folders: ['{$DIR}/leaves'] })] },
      'good',
    ],
    'pin-file': [
      { verifiers: [pin({ loader: 'file', files: ['{$DIR}/leaves/in/good.pem'] })] },
      'good',
    ],
    'pin-stored': [{ verifiers: [pin({ loader: 'storage', certificates: ['leaf'] })] }, 'foreign'],
    'pin-older': [
      { trusted_leaf_certs: [derOf(clients.foreign)], mode: 'require_and_verify' },
      'foreign',
    ],
  };
  const policies = Object.entries(sites).map(([name, [auth]]) =>
    on(`${name}.test`, { client_authentication: auth }),
  );
  const body = '{http.request.tls.client.san.dns_names.0}';
  const files = {
    'ca.pem': trusted.cert,
    'data/ca': trusted.cert,
    'data/leaf': clients.foreign.cert,
    'leaves/in/good.pem': clients.good.cert,
  };
  let server;
  beforeAll(async () => {
    server = await startServer(siteConfig({ policies: [...policies, {}], tls, body }), { files });
  });
  afterAll(() => server.stop());

  describe.each([TLS12, { minVersion: 'TLSv1.3' }])('with %j', (version) => {
    const enter = (site, options) =>
      outcome(visit(server.port, `${site}.test`, { ...version, ...options }));

    test.each(Object.entries(sites))('%s lets in whom it should', async (site, [, expected]) => {
      const admitted = [];
      for (const [name, client] of Object.entries(clients)) {
        const { status, body } = await enter(site, client);
        if (status === 200) admitted.push(name === 'none' ? name : body);
      }
      expect(admitted.join(' ')).toBe(expected);
    });

    test('a session resumes on its own site, with the certificate that began it', async () => {
      const { session } = await enter('strict', clients.good);
      expect(await enter('strict', { session })).toMatchObject({ resumed: true, body: 'good' });
    });

    test.each([
      ['open', 'none', 'strict'],
      ['optional', 'none', 'strict'],
      ['request', 'foreign', 'strict'],
      ['require', 'foreign', 'strict'],
      ['other', 'foreign', 'strict'],
      ['strict', 'sibling', 'pinned'],
      ['open', 'none', 'require'],
    ])('a session of %s as %s does not open %s', async (first, client, second) => {
      const { session, status } = await enter(first, clients[client]);
      expect([status, session]).toEqual([200, expect.any(Buffer)]);
      expect((await enter(second, { session })).status).toBe(0);
    });

    test('another name gives 421, on a resumed session too; case and port do not count', async () => {
      const { session } = await enter('open');
      expect(await enter('open', { host: 'strict.test' })).toMatchObject({ status: 421 });
      expect(await enter('open', { host: 'strict.test', session })).toMatchObject({
        status: 421,
        resumed: true,
      });
      expect(await enter('strict', { host: 'STRICT.test:1', ...clients.good })).toMatchObject({
        status: 200,
      });
    });
  });

  const connect = (port, servername, options) =>
    http2
      .connect(`https://127.0.0.1:${port}`, { servername, rejectUnauthorized: false, ...options })
      .on('error', () => {});
  const ask = async (session, name) => {
    const stream = session.request({ ':authority': name }).resume();
    return once(stream, 'response').then(
      ([head]) => head[':status'],
      () => 0,
    );
  };

  test('an HTTP/2 connection cannot be reused for a guarded site', async () => {
    const session = connect(server.port, 'open.test');
    expect([await ask(session, 'open.test'), await ask(session, 'strict.test')]).toEqual([
      200, 421,
    ]);
    session.destroy();
  });

  test('an open connection outlives a reload only while its client is still welcome', async () => {
    const config = (auth) =>
      siteConfig({ tls, policies: [on('a.test', { client_authentication: auth }), {}] });
    const pinning = (client) => ({
      ca: pool(trusted),
      verifiers: [pin({ loader: 'pem', certificates: [client.cert] })],
    });
    await using own = await startServer(config({}));
    const anonymous = connect(own.port, 'a.test');
    expect(await ask(anonymous, 'a.test')).toBe(200);
    await own.reload(config(pinning(clients.good)));
    expect(await ask(anonymous, 'a.test')).not.toBe(200);
    const known = connect(own.port, 'a.test', clients.good);
    expect(await ask(known, 'a.test')).toBe(200);
    await own.reload(config(pinning(clients.good)));
    expect(await ask(known, 'a.test')).toBe(200);
    await own.reload(config(pinning(clients.sibling)));
    expect(await ask(known, 'a.test')).not.toBe(200);
    for (const session of [anonymous, known]) session.destroy();
  });

  test("only the subdomain that has its own site is exempt from a wildcard's client check", async () => {
    await using own = await startServer(
      `*.wild.localhost:{$PORT} {
        tls {
          protocols tls1.3
          client_auth {
            trust_pool file {$DIR}/ca.pem
          }
        }
      }
      open.wild.localhost:{$PORT} {
      }`,
      { files },
    );
    const status = async (name, options) =>
      (await outcome(visit(own.port, `${name}.wild.localhost`, options))).status;
    const statuses = [
      status('open'),
      status('open', TLS12),
      status('other'),
      status('other', clients.good),
    ];
    expect(await Promise.all(statuses)).toEqual([200, 0, 0, 200]);
  });

  test('CAs can come from an HTTPS endpoint', async () => {
    await using source = await startServer(siteConfig({ tls, body: trusted.cert }));
    const options = { ca: pool(authority), server_name: 'both.example' };
    const config = (settings) => {
      const ca = {
        provider: 'http',
        endpoints: [`https://127.0.0.1:${source.port}`],
        tls: settings,
      };
      return siteConfig({ tls, policies: [{ client_authentication: { ca } }] });
    };
    await using own = await startServer(config(options));
    expect((await visit(own.port, 'a.test', clients.good)).status).toBe(200);
    await expect(own.reload(config({ ...options, ca: pool(other) }))).rejects.toThrow(
      /127\.0\.0\.1.*certificate/,
    );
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
