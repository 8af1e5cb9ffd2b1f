import { existsSync } from 'node:fs';
import { readdir, readFile, stat } from 'node:fs/promises';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send, startServer } from '../../test/kit/index.ts';
import { localRoot, siteConfig, visit } from '../../test/support/certificates.ts';

describe('sites with private names', () => {
  const names = [
    'localhost',
    '*.wild.localhost',
    'a.wild.localhost',
    'own.wild.localhost',
    'bücher.localhost',
    '127.0.0.1',
    '::1',
  ];
  let server, ca;
  beforeAll(async () => {
    server = await startServer(
      siteConfig({ names, tls: { certificates: { automate: ['own.wild.localhost'] } } }),
    );
    ca = await localRoot(`${server.dir}/data`);
  });
  afterAll(() => server.stop());

  test.each([
    ['localhost', 'DNS:localhost'],
    ['LocalHost', 'DNS:localhost'],
    ['a.wild.localhost', 'DNS:*.wild.localhost'],
    ['other.wild.localhost', 'DNS:*.wild.localhost'],
    ['own.wild.localhost', 'DNS:own.wild.localhost'],
    ['xn--bcher-kva.localhost', 'DNS:xn--bcher-kva.localhost'],
    ['', 'IP Address:127.0.0.1'],
  ])(
    'the first handshake for "%s" gets a certificate for %s from the local CA',
    async (name, expected) => {
      const { certificate, body } = await visit(server.port, name, { ca });
      expect([certificate.subjectAltName, body]).toEqual([expected, 'ok']);
    },
  );

  test('HTTP/2 is offered', async () => {
    expect((await server.send('/', { http2: true, tls: { ca } })).text).toBe('ok');
  });

  test.each(['unknown.localhost', 'a.b.wild.localhost', 'localhost.'])(
    '%s gets an alert',
    async (name) => {
      await expect(visit(server.port, name)).rejects.toThrow('alert internal error');
    },
  );

  test('HTTP is redirected, and told of its mistake on the HTTPS port', async () => {
    const { status, headers } = await send(server.ports.PORT_HTTP, '/a?b', {
      headers: { host: 'localhost' },
    });
    expect([status, headers.location]).toEqual([308, `https://localhost:${server.port}/a?b`]);
    const socket = net.connect(server.port, '127.0.0.1');
    socket.write('GET / HTTP/1.1\r\n\r\n');
    expect(await text(socket)).toMatch(/^HTTP\/1.0 400.*HTTPS server/s);
  });

  test("the files are in Caddy's layout, and keys are the owner's alone", async () => {
    const folder = `${server.dir}/data/certificates/local`;
    await expect
      .poll(async () => (await readdir(folder)).sort())
      .toEqual([
        '--1',
        '127.0.0.1',
        'localhost',
        'own.wild.localhost',
        'wildcard_.wild.localhost',
        'xn--bcher-kva.localhost',
      ]);
    expect(JSON.parse(await readFile(`${folder}/localhost/localhost.json`, 'utf8')).sans).toEqual([
      'localhost',
    ]);
    expect((await stat(`${folder}/localhost/localhost.key`)).mode & 0o777).toBe(0o600);
  });

  test('a reload keeps certificates and sessions, and says only once how to trust the CA', async () => {
    const before = await visit(server.port, 'localhost');
    await server.reload(siteConfig({ names: ['localhost'], body: 'new' }));
    expect((await visit(server.port, 'localhost')).certificate.serialNumber).toBe(
      before.certificate.serialNumber,
    );
    expect(await visit(server.port, 'localhost', { session: before.session })).toMatchObject({
      resumed: true,
      body: 'new',
    });
    await expect(visit(server.port, 'a.wild.localhost')).rejects.toThrow('alert');
    expect(server.logs.filter(({ message }) => message.includes('tsddy trust'))).toHaveLength(1);
  });
});

test('a config without HTTPS writes nothing, and neither does checking one with it', async () => {
  await using server = await startServer(
    siteConfig({
      policies: [],
      pki: { certificate_authorities: { local: { install_trust: false } } },
    }),
  );
  const json = { apps: { tls: { certificates: { automate: ['localhost'] } } } };
  await server.host.inspect({ json }, () => {});
  expect((await server.send('/')).text).toBe('ok');
  expect(existsSync(`${server.dir}/data`)).toBe(false);
});

test.each(['ed25519', 'p384', 'rsa2048'])(
  'the key type %s is served, and is read back from storage',
  async (type) => {
    const policies = [{ key_type: type, issuers: [{ module: 'internal' }] }];
    const config = siteConfig({ names: ['localhost'], tls: { automation: { policies } } });
    await using server = await startServer(config);
    const { publicKey, serialNumber } = (
      await visit(server.port, 'localhost', { ca: await localRoot(`${server.dir}/data`) })
    ).certificate;
    const { modulusLength, namedCurve } = publicKey.asymmetricKeyDetails;
    expect(modulusLength ?? namedCurve ?? publicKey.asymmetricKeyType).toBe(
      { p384: 'secp384r1', rsa2048: 2048 }[type] ?? type,
    );
    await server.reload(siteConfig());
    await server.reload(config);
    expect((await visit(server.port, 'localhost')).certificate.serialNumber).toBe(serialNumber);
  },
);

const automation = (...policies) => ({ tls: { automation: { policies } } });
const clients = (authentication) => ({ policies: [{ client_authentication: authentication }] });

test.each([
  [
    { policies: [{ cipher_suites: ['TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA25'] }] },
    /not a supported cipher suite; did you mean/,
  ],
  [{ policies: [{ curves: ['p1'] }] }, /"p1" is not a supported curve/],
  [{ policies: [{ protocol_min: 'tls1.3', protocol_max: 'tls1.2' }] }, /is above protocol_max/],
  [{ policies: [{ certificate_selection: { serial_number: ['0xf'] } }] }, /not a serial number/],
  [clients({ ca: { provider: 'file', pem_files: ['{$DIR}/missing.pem'] } }), /missing\.pem/],
  [
    clients({ trusted_ca_certs_pem_files: ['{$DIR}/empty.pem'] }),
    /empty\.pem holds no PEM certificate/,
  ],
  [clients({ ca: { provider: 'storage', pem_keys: ['absent'] } }), /no key absent/],
  [
    clients({ ca: { provider: 'inline', trusted_ca_certs: ['AAAA'] } }),
    /not a certificate in base64 DER/,
  ],
  [automation({ key_type: 'dsa' }), /"dsa" is not a key type/],
  [
    automation({ subjects: ['a.localhost'] }, { subjects: ['A.localhost'] }),
    /two automation policies apply to a\.localhost/,
  ],
  [
    automation({ issuers: [{ module: 'internal', ca: 'locl' }] }),
    /no certificate authority "locl"; did you mean "local"/,
  ],
  [{ tls: { certificates: { automate: ['a/b'] } } }, /"a\/b" cannot be the name/],
  [
    {
      tls: {
        certificates: {
          load_files: [{ certificate: '{$DIR}/empty.pem', key: '{$DIR}/empty.pem' }],
        },
      },
    },
    /empty\.pem.*no PEM certificate/,
  ],
])('the config %j is refused', async (config, message) => {
  await expect(startServer(siteConfig(config), { files: { 'empty.pem': '' } })).rejects.toThrow(
    message,
  );
});
