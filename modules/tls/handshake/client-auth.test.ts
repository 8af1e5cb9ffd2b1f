import { spawn } from 'node:child_process';
import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../../../test/kit/index.ts';
import { makeAuthority, siteConfig, visit } from '../../../test/support/certificates.ts';
import { lacks } from '../../../test/support/tools.ts';

const authority = await makeAuthority();
const { cert: certificate, key } = await authority.issue(['*.test', 'both.example']);
const tls = { certificates: { load_pem: [{ certificate, key }] } };
const on = (name, policy) => ({ match: { sni: [name] }, ...policy });
const TLS12 = { maxVersion: 'TLSv1.2' };
const outcome = (visiting) => visiting.catch(() => ({ status: 0 }));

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
  expect([await ask(session, 'open.test'), await ask(session, 'strict.test')]).toEqual([200, 421]);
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

test.skipIf(lacks('openssl'))(
  'a site is guarded under the spelling of an address that its config uses',
  async () => {
    const name = '2001:0db8::0001';
    const guard = on(name, { client_authentication: { ca: pool(trusted) } });
    const policies = [guard, {}].map((each) => ({ ...each, fallback_sni: 'both.example' }));
    const server = { automatic_https: { disable: true } };
    await using site = await startServer(siteConfig({ names: [name], policies, tls, server }));
    // Node sends no address as a name, so a client of another make has to.
    const args = ['s_client', '-quiet', '-connect', `127.0.0.1:${site.port}`, '-servername', name];
    const client = spawn('openssl', args);
    client.stdin.end(`GET / HTTP/1.0\r\nHost: [${name}]\r\n\r\n`);
    const [answer, notes] = await Promise.all([text(client.stdout), text(client.stderr)]);
    expect([answer, notes]).toEqual(['', expect.stringContaining('depth=0')]);
  },
);

test.each([
  ['is served', {}, 200],
  ['does not escape a new client check', { client_authentication: { ca: pool(trusted) } }, 421],
])('a client that connects before a reload and speaks after it %s', async (_, policy, expected) => {
  await using site = await startServer(siteConfig({ tls }));
  const socket = net.connect(site.port, '127.0.0.1');
  await once(socket, 'connect');
  // Connections are accepted in order, so the first has been once this one is answered.
  await visit(site.port, 'first.test');
  await site.reload(siteConfig({ tls, policies: [policy], body: 'new' }));
  const { status } = await visit(site.port, 'late.test', { socket });
  expect(status).toBe(expected);
});
