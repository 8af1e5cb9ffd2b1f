import http2 from 'node:http2';
import { Duplex, PassThrough } from 'node:stream';
import packets from 'dns-packet';
import fc from 'fast-check';
import { formatProxyHeader } from 'tsddy/sdk';
import { startModule } from 'tsddy/testing';
import { expect, test } from 'vitest';
import { captureHello } from '../../../../test/support/certificates.ts';
import { adapt, layer4File, on, route } from '../../../../test/support/layer4.ts';
import { createConnection } from '../connection.ts';
import layer4 from '../index.ts';

const ends = { remoteAddress: '10.1.2.3', remotePort: 9, localAddress: '::1', localPort: 8 };
const connection = createConnection({ socket: new PassThrough(), ...ends });

async function startMatcher(text) {
  const { apps } = await adapt(layer4File(on(`@m ${text} ; ${route('', '@m')}`, ':1')));
  const [[name, config]] = Object.entries(apps.layer4.servers.srv0.routes[0].match[0]);
  return startModule(`layer4.matchers.${name}`, config, { plugins: [layer4] });
}

/** What an HTTP/2 client sends up to the end of its first request. */
async function captureHttp2(authority) {
  let sent = Buffer.alloc(0);
  const write = (chunk, _, done) => done(void (sent = Buffer.concat([sent, chunk])));
  const createWire = () => new Duplex({ read() {}, write });
  const session = http2.connect(`http://${authority}`, { createConnection: createWire });
  session.request({ ':path': '/api/x' }).on('error', () => {});
  // The preface and the settings take 33 bytes.
  await expect.poll(() => sent.length).toBeGreaterThan(33);
  const request = sent;
  session.destroy();
  return request;
}

const query = (name, type = 'A') => packets.streamEncode({ questions: [{ name, type }] });

function postgres(code, ...words) {
  const body = Buffer.from(words.length > 0 ? `${words.join('\0')}\0\0` : '');
  const head = Buffer.alloc(8);
  head.writeUInt32BE(8 + body.length);
  head.writeUInt32BE(code, 4);
  return Buffer.concat([head, body]);
}

const samples = {
  ssh: () => 'SSH-2.0-OpenSSH_9.2\r\n',
  redis: () => '*1\r\n$4\r\nPING\r\n',
  hello: () => captureHello('a.example.com', { ALPNProtocols: ['imap', 'h2'] }),
  get: () => 'GET /x/../admin?q=1 HTTP/1.1\r\nHost: A.test:80\r\nX-Team: blue \r\n\r\n',
  absolute: () => 'GET http://b.test/x HTTP/1.1\r\nHost: a.test\r\n\r\n',
  twoHosts: () => 'GET / HTTP/1.1\r\nHost: a.test\r\nHost: b.test\r\n\r\n',
  h2: () => captureHttp2('a.test'),
  proxy1: () => formatProxyHeader(1, ends),
  proxy2: () => formatProxyHeader(2, ends),
  query: () => query('WWW.example.com'),
  mx: () => query('example.com', 'MX'),
  startup: () => postgres(196_608, 'user', 'ann', 'database', 'shop', 'application_name', 'psql'),
  sslRequest: () => postgres(80_877_103),
};
const bytesOf = async (name) => Buffer.from(await samples[name]());

test.each([
  ['ssh', 'ssh'],
  ['tls', 'hello'],
  ['http', 'get absolute h2'],
  ['proxy_protocol', 'proxy1 proxy2'],
  ['dns', 'query mx'],
  ['postgres', 'startup sslRequest'],
])('%s knows its own protocol alone, and no prefix misleads it', async (matcher, own) => {
  await using module = await startMatcher(matcher);
  for (const name of Object.keys(samples)) {
    const bytes = await bytesOf(name);
    const expected = own.split(' ').includes(name);
    expect(await module.instance.match(connection, bytes), name).toBe(expected);
    for (let length = 0; length < bytes.length; length++) {
      const early = await module.instance.match(connection, bytes.subarray(0, length));
      expect(early, `${length} bytes of ${name}`).not.toBe(!expected);
    }
  }
});

test.each([
  ['tls sni *.example.com', 'hello', true],
  ['tls sni example.com', 'hello', false],
  ['tls alpn h2', 'hello', true],
  ['tls { ; sni a.example.com ; alpn dot ; }', 'hello', false],
  ['tls remote_ip 10.0.0.0/8', 'hello', true],
  ['http host a.test', 'get', true],
  ['http host a.test', 'absolute', false],
  ['http { ; path /admin ; query q=1 ; header X-Team blue ; remote_ip 10.1.2.3 ; }', 'get', true],
  ['http not method GET', 'get', false],
  ['http { ; host a.test ; path /api/* ; }', 'h2', true],
  ['http host b.test', 'h2', false],
  ['remote_ip private_ranges', 'ssh', true],
  ['remote_ip ::1', 'ssh', false],
  ['local_ip ::1', 'ssh', true],
  ['not ssh', 'ssh', false],
  ['not { ; ssh ; remote_ip 11.0.0.0/8 ; }', 'ssh', true],
  ['not regexp x 100', 'ssh', undefined],
  ['regexp ^SSH-2 5', 'ssh', true],
  ['regexp SSH-2', 'ssh', false],
  ['regexp ^2A310D hex 3', 'redis', true],
  ['dns { ; allow www.example.com. A IN ; }', 'query', true],
  ['dns { ; allow www.example.com. ; }', 'mx', false],
  ['dns { ; deny * MX ; }', 'mx', false],
  ['dns { ; deny * MX ; }', 'query', true],
  ['dns { ; deny * MX ; default_deny ; }', 'query', false],
  ['dns { ; deny * MX ; allow_regexp ^example ; }', 'mx', false],
  ['dns { ; deny * MX ; allow_regexp ^example ; prefer_allow ; }', 'mx', true],
  ['postgres { ; user ann shop ; client psql ; tls disabled ; }', 'startup', true],
  ['postgres { ; user ann other ; user * ; }', 'startup', false],
  ['postgres { ; user * ; }', 'sslRequest', false],
  ['postgres { ; tls enabled ; }', 'startup', false],
])('"%s" says of %s: %s', async (matcher, sample, verdict) => {
  await using module = await startMatcher(matcher);
  expect(await module.instance.match(connection, await bytesOf(sample))).toBe(verdict);
});

test.each([
  ['tls', 'hello'],
  ['http', 'get'],
  ['http', 'h2'],
  ['dns', 'query'],
  ['postgres', 'startup'],
])('%s gives a verdict on a damaged %s', async (matcher, sample) => {
  await using module = await startMatcher(matcher);
  const whole = await bytesOf(sample);
  const damage = fc.tuple(fc.nat(whole.length), fc.uint8Array({ maxLength: 6 }));
  const property = fc.asyncProperty(damage, async ([at, junk]) => {
    const bytes = Buffer.concat([whole.subarray(0, at), junk, whole.subarray(at + junk.length)]);
    expect([true, false, undefined]).toContain(await module.instance.match(connection, bytes));
  });
  await fc.assert(property, { seed: 4, numRuns: 150 });
});
