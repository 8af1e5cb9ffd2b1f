import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import http from 'node:http';
import tls from 'node:tls';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freePort, startServer } from '../../../test/kit/index.ts';
import { StepClient } from '../../../test/support/acme-client.ts';
import { localRoot, visit } from '../../../test/support/certificates.ts';
import { startIssuer } from '../../../test/support/issuers.ts';
import { startMemoryZone } from '../../../test/support/memory-zone.ts';
import { runTool } from '../../../test/support/peer.ts';
import { lacks } from '../../../test/support/tools.ts';
import { alpnCertificate } from '../issuance/acme/challenges/alpn-certificate.ts';

const stack = new AsyncDisposableStack();
const NAME = 'a.example.test';
let zone, server, ports, root, rootFile, directory, plain;

beforeAll(async () => {
  zone = stack.use(
    await startMemoryZone('example.test', [
      { name: '*.example.test', type: 'A', data: '127.0.0.1' },
    ]),
  );
  ports = { http: await freePort(), https: await freePort() };
  server = stack.use(
    await startServer(`{
        tls_resolvers ${zone.server}
      }
      localhost:{$PORT}, http://127.0.0.1:{$PORT_PLAIN} {
        acme_server /acme/* {
          allow_wildcard_names
          http_challenge_port ${ports.http}
          tls_alpn_challenge_port ${ports.https}
        }
        acme_server /other/* {
          ca other
          path_prefix /other/
          challenges DNS-01
          lifetime 1h
          sign_with_root
        }
      }`),
  );
  root = await localRoot(`${server.dir}/data`);
  rootFile = `${server.dir}/data/pki/authorities/local/root.crt`;
  directory = `https://localhost:${server.port}/acme/local/directory`;
  plain = `http://127.0.0.1:${server.ports.PORT_PLAIN}`;
  await visit(server.port, 'localhost', { ca: root });
});
afterAll(() => stack.disposeAsync());

const hoursOf = ({ validToDate }) => Math.round((validToDate - Date.now()) / 3_600_000);

function open(challenges, config) {
  const call = { ports, dns: { provider: zone.provider, resolvers: [zone.server] } };
  const access = { ca: directory, trusted_roots_pem_files: [rootFile] };
  return startIssuer(
    stack,
    'acme',
    { ...access, challenges: { bind_host: '127.0.0.1', ...challenges }, ...config },
    call,
  );
}

test.each([
  [NAME, { 'tls-alpn': { disabled: true } }],
  [NAME, { http: { disabled: true } }],
  ['127.0.0.1', { 'tls-alpn': { disabled: true } }],
  ['127.0.0.1', { http: { disabled: true } }],
  ['*.example.test', { dns: {} }],
])('our own issuer gets %s with %j', async (name, challenges) => {
  const { certificate, chain } = await (await open(challenges)).issue(name);
  expect([certificate.subjectAltName.split(':')[1], hoursOf(certificate)]).toEqual([name, 12]);
  expect(
    new X509Certificate(chain.slice(chain.lastIndexOf('-----BEGIN'))).checkIssued(
      new X509Certificate(root),
    ),
  ).toBe(true);
});

test('a client may ask for a lifetime, within bounds', async () => {
  const issueFor = async (certificate_lifetime) =>
    (await open({}, { certificate_lifetime })).issue(NAME);
  expect(hoursOf((await issueFor('2h')).certificate)).toBe(2);
  await expect(issueFor('1m')).rejects.toThrow('from 5 minutes to a year');
});

test('ca, path_prefix, challenges, lifetime and sign_with_root apply', async () => {
  const ca = `${plain}/other/other/directory`;
  await expect((await open({}, { ca })).issue(NAME)).rejects.toThrow('is enabled: dns-01');
  const { certificate } = await (await open({ dns: {} }, { ca })).issue(NAME);
  expect(hoursOf(certificate)).toBe(1);
  expect(
    certificate.verify(
      new X509Certificate(await localRoot(`${server.dir}/data`, 'other')).publicKey,
    ),
  ).toBe(true);
});

describe('a proof', () => {
  async function outcomeOf(type, serve) {
    await using cleanup = new AsyncDisposableStack();
    const client = await new StepClient(`${plain}/acme/local`).register();
    const { order, challenge } = await client.attempt(NAME, type, async (answer) => {
      const peer = await serve(answer);
      if (peer)
        await once(
          cleanup.use(peer).listen(type === 'http-01' ? ports.http : ports.https, '127.0.0.1'),
          'listening',
        );
    });
    expect((await client.post(order.location)).status).toBe(challenge.error ? 'invalid' : 'ready');
    expect(challenge.text).not.toContain('private');
    return challenge.error?.detail ?? challenge.status;
  }
  const web = (reply) => (answer) =>
    http.createServer(({ url }, response) => {
      const [status, text] = reply(answer, url);
      response.writeHead(status, status === 200 ? {} : { location: text }).end(text);
    });
  const alpn =
    (name, change, ALPNProtocols = ['acme-tls/1']) =>
    async (answer) => {
      const { chain: cert, key } = await alpnCertificate(
        { type: 'dns', value: name },
        answer + change,
      );
      return tls.createServer({ cert, key, ALPNProtocols }, (socket) =>
        socket.on('error', () => {}).resume(),
      );
    };

  test.each([
    [
      'behind a redirect',
      'http-01',
      web((answer, url) => (url === '/moved' ? [200, `${answer}\n`] : [302, '/moved'])),
      /^valid$/,
    ],
    [
      'with another body',
      'http-01',
      web(() => [200, 'private']),
      /does not have the key authorization/,
    ],
    ['with the wrong status', 'http-01', web((answer) => [404, answer]), /answered 404/],
    ['in a loop of redirects', 'http-01', web(() => [302, '/again']), /too many redirects/],
    ['on another port', 'http-01', web(() => [302, plain]), /only to the ports/],
    ['that no one serves', 'http-01', () => undefined, /connection was refused/],
    ['with another digest', 'tls-alpn-01', alpn(NAME, 'x'), /does not have the key authorization/],
    [
      'for another name',
      'tls-alpn-01',
      alpn('b.example.test', ''),
      /is not for a.example.test alone/,
    ],
    ['without the protocol', 'tls-alpn-01', alpn(NAME, '', null), /does not speak acme-tls/],
    [
      'with another text',
      'dns-01',
      () => zone.replace(`_acme-challenge.${NAME}`, 'TXT', ['private']),
      /no TXT record/,
    ],
  ])('%s (%s) has its outcome', async (_, type, serve, outcome) => {
    expect(await outcomeOf(type, serve)).toMatch(outcome);
  });
});

test.skipIf(lacks('lego')).each(['http', 'tls'])(
  'lego gets two names by its %s challenge, and revokes them',
  async (kind) => {
    const path = `${server.dir}/lego-${kind}`;
    const challenge = [
      `--${kind}`,
      `--${kind}.port`,
      `127.0.0.1:${kind === 'http' ? ports.http : ports.https}`,
    ];
    const common = [
      '--server',
      directory,
      '--path',
      path,
      '--email',
      'me@example.test',
      '--accept-tos',
      '-d',
      NAME,
    ];
    const lego = (...args) =>
      runTool('lego', [...common, ...args], { env: { LEGO_CA_CERTIFICATES: rootFile } });
    await lego('-d', 'b.example.test', ...challenge, 'run');
    const { subjectAltName } = new X509Certificate(
      await readFile(`${path}/certificates/${NAME}.crt`),
    );
    expect(subjectAltName).toBe(`DNS:${NAME}, DNS:b.example.test`);
    expect((await lego('revoke')).stderr).toContain('Certificate was revoked');
  },
);

test.each([
  ['lifetime 7d', "shorter than the intermediate's, which is 168h"],
  ['challenges dns-02', '"dns-02" is none of http-01'],
  ['allow {\ndomains a.*.test\n}', '"a.*.test" is not a domain'],
  ['deny {\nip_ranges 10.0.0.0/33\n}', 'is not an IP address or CIDR range'],
])('%j refuses the config', async (line, message) => {
  await expect(startServer(`:{$PORT} {\nacme_server {\n${line}\n}\n}`)).rejects.toThrow(message);
});
