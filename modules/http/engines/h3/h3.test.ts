// What only HTTP/3 has. The protocol suite beside the engines covers the rest.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { HeaderMap } from '../../../../sdk/index.ts';
import { startServer } from '../../../../test/kit/index.ts';
import { makeAuthority } from '../../../../test/support/certificates.ts';
import { connect, H3, serveOn } from '../../../../test/support/engines.ts';
import { dataFrame, dialQuic, headersFrame } from '../../../../test/support/quic.ts';
import { Code } from './frames.ts';
import { Http3Session } from './session.ts';

const ON = 'servers {\nprotocols h1 h2 h3\n}';
const INSECURE = {
  tls: { rejectUnauthorized: false, servername: 'localhost' },
  headers: { Host: 'localhost' },
};
async function issued({ logs }) {
  while (!logs.some(({ message }) => /certificate obtained/.test(message))) await sleep(10);
}
const warningsOf = ({ logs }) =>
  logs.filter(({ level }) => level === 'warn').map(({ message }) => message);

async function textFrom(port, settings) {
  using client = await connect(H3, port, settings);
  return (await client.send('/')).text;
}

async function isFree(port) {
  const socket = createSocket('udp4');
  const bound = await once(socket.bind(port, '127.0.0.1'), 'listening').then(Boolean, () => false);
  socket.close();
  return bound;
}

test('it is off by default; a reload turns it on, keeps its connections, and turns it off', async () => {
  const config = (options, text) =>
    `{\n${options}\n}\nlocalhost:{$PORT} {\nrespond "${text} {http.request.proto} {remote_port}"\n}`;
  await using server = await startServer(config('', 'off'));
  await issued(server);
  const advertised = async () => (await server.send('/', INSECURE)).headers['alt-svc'];
  expect([await advertised(), await isFree(server.port)]).toEqual([undefined, true]);

  await server.reload(config(ON, 'one'));
  expect(await advertised()).toBe(`h3=":${server.port}"; ma=2592000`);
  using client = await connect(H3, server.port);
  const first = await client.send('/');
  expect([first.text, first.headers['alt-svc']]).toEqual([
    expect.stringMatching(/^one HTTP\/3\.0 \d+$/),
    undefined,
  ]);
  await server.reload(config(ON, 'two'));
  await expect(
    server.reload(`${config(ON, 'bad')}\n:{$PORT_2} {\ntls nowhere.crt nowhere.key\n}`),
  ).rejects.toThrow('nowhere');
  expect((await client.send('/')).text).toBe(first.text.replace('one', 'two'));

  await server.reload(config('', 'off'));
  expect([await client.quic.goAway, await client.quic.closed]).toEqual([8, undefined]);
  expect(await advertised()).toBeUndefined();
  await expect.poll(() => isFree(server.port)).toBe(true);
  await server.reload(config(ON, 'again'));
  expect(await textFrom(server.port)).toMatch(/^again/);
});

test('a reload that binds otherwise lets old requests finish, and takes new clients at once', async () => {
  const config = (hosts) =>
    `{\n${ON}\n}\nlocalhost:{$PORT} {\nbind ${hosts}\nrespond "${hosts}{http.request.body}"\n}`;
  using warnings = new DisposableStack();
  const warned = [];
  const listen = (worker) => worker.stderr.on('data', (text) => warned.push(String(text)));
  process.on('worker', listen);
  warnings.defer(() => process.off('worker', listen));
  const steps = ['0.0.0.0', '127.0.0.1', '0.0.0.0 ::', '127.0.0.1'];
  await using server = await startServer(config('127.0.0.1'));
  await issued(server);
  using clients = new DisposableStack();
  const uploads = [];
  for (const hosts of steps) {
    const client = clients.use(await connect(H3, server.port));
    uploads.push(client.open('/', { method: 'POST' }));
    uploads.at(-1).body.write('!');
    await client.send('/');
    await server.reload(config(hosts));
    expect(await textFrom(server.port)).toBe(hosts);
  }
  const texts = uploads.map(async ({ end, reply }) => (end(), (await reply()).text));
  expect(await Promise.all(texts)).toEqual(
    ['127.0.0.1', ...steps.slice(0, -1)].map((hosts) => `${hosts}!`),
  );
  expect(warned).toEqual([]);
});

describe('a session', () => {
  const quic = () => ({
    write: vi.fn(),
    consume: vi.fn(),
    release: vi.fn(),
    reset: vi.fn(),
    finish: vi.fn(),
  });

  /** Gives the head and the wire of one request, with no transport underneath. */
  function requestOn(transport, fields, isLast) {
    const seen = {};
    const receiver = { answer() {}, end() {}, closed() {} };
    const request = (head, wire) => (Object.assign(seen, { head, wire }), receiver);
    const service = { headerBytes: 1e4, headerTimeout: 1e4, connect: () => ({ request }) };
    const session = new Http3Session(transport, {}, service, console, () => {});
    session.opened(0);
    session.data(0, headersFrame({ ':authority': 'localhost', ...fields }), isLast);
    return { session, ...seen };
  }
  const GET = { ':method': 'GET', ':scheme': 'https', ':path': '/' };

  test.for([
    [10_000, 20, 100],
    [500_000, 1000, 3000],
  ])('that closes leaves its client the time to read %i bytes', ([size, notBefore, atLatest]) => {
    vi.useFakeTimers();
    using _ = { [Symbol.dispose]: vi.useRealTimers };
    const transport = quic();
    const { session, wire } = requestOn(transport, GET, true);
    wire.end(Buffer.alloc(size));
    session.sent(0, size, true);
    session.close();
    vi.advanceTimersByTime(notBefore);
    expect(transport.finish).not.toHaveBeenCalled();
    vi.advanceTimersByTime(atLatest - notBefore);
    expect(transport.finish).toHaveBeenCalledOnce();
  });

  test('passes a repeated length on once', () => {
    const { head } = requestOn(quic(), { ...GET, 'content-length': ['3', '3'] }, false);
    expect(head.headers.getAll('content-length')).toEqual(['3']);
  });

  test('keeps the tiny frames of a tunnel in few pieces, and not what came between them', () => {
    const { session, wire } = requestOn(quic(), { ':method': 'CONNECT' }, false);
    const tunnel = wire.upgrade(new HeaderMap());
    const padded = [dataFrame('a'), Buffer.of(0x21, 0x50, 0), Buffer.alloc(0x1000)];
    for (let i = 0; i < 1000; i++) session.data(0, Buffer.concat(padded), false);
    const pieces = [];
    tunnel.on('data', (piece) => pieces.push(piece));
    return vi.waitFor(() => {
      expect(String(Buffer.concat(pieces))).toBe('a'.repeat(1000));
      expect(pieces.length).toBeLessThan(30);
    });
  });
});

test('a UDP port that is in use is an error', async () => {
  await using server = await startServer(`{\n${ON}\n}\nlocalhost:{$PORT} {\nrespond narrow\n}`);
  await issued(server);
  const other = createSocket('udp4');
  await once(other.bind(0, '127.0.0.1'), 'listening');
  const { port } = other.address();
  await expect(server.reload(`{\n${ON}\n}\nlocalhost:${port}`)).rejects.toThrow(
    `udp/127.0.0.1:${port}: the address is already in use`,
  );
  other.close();
  expect(await textFrom(server.port)).toBe('narrow');
});

test('what cannot be done for HTTP/3 is a warning', async () => {
  const tls_connection_policies = [{}];
  const servers = {
    unix: {
      listen: ['unix/{$DIR}/socket'],
      protocols: ['h1', 'h3'],
      tls_connection_policies,
      allow_0rtt: true,
    },
    wrapped: {
      listen: [':{$PORT}'],
      protocols: ['h1', 'h3'],
      tls_connection_policies,
      packet_conn_wrappers: [{}],
    },
    plain: { listen: [':{$PORT_2}'], protocols: ['h3'] },
  };
  await using server = await startServer({ apps: { http: { servers } } });
  expect(warningsOf(server).join('\n')).toMatch(
    /0-RTT.*needs a UDP socket.*packet_conn_wrappers.*needs TLS/s,
  );
  expect(await isFree(server.port)).toBe(true);
});

describe('connection policies', () => {
  let server, known, stranger;
  beforeAll(async () => {
    const authority = await makeAuthority();
    [known, stranger] = [await authority.issue('ann'), await (await makeAuthority()).issue('eve')];
    const reply =
      'respond "{http.request.tls.server_name} {tls_version} {tls_cipher} {http.request.tls.proto} {http.request.tls.client.san.dns_names.0}"';
    const guarded = (name, mode) =>
      `${name}.localhost:{$PORT} {\ntls {\nclient_auth {\nmode ${mode}\ntrust_pool file {$DIR}/ca.pem\n}\n}\n${reply}\n}`;
    server = await startServer(
      `{
        ${ON}
        on_demand_tls {\nask http://127.0.0.1:{$PORT_ASK}/\n}
        metrics
        admin 127.0.0.1:{$PORT_ADMIN}
      }
      localhost:{$PORT}, 127.0.0.1:{$PORT} {\nlog\n${reply}\n}
      ${guarded('strict', 'require_and_verify')}
      ${guarded('lax', 'verify_if_given')}
      ${guarded('any', 'require')}
      old.localhost:{$PORT} {\ntls {\nprotocols tls1.2 tls1.2\n}\n}
      logged.localhost:{$PORT} {\ntls {\ninsecure_secrets_log {$DIR}/secrets\n}\n}
      https://:{$PORT} {\ntls internal {\non_demand\n}\n${reply}\n}
      http://:{$PORT_ASK} {\n@no query domain=other.test\nrespond @no 403\n}`,
      { files: { 'ca.pem': authority.cert } },
    );
  });
  afterAll(() => server.stop());
  const visit = (serverName, { cert, key } = {}) =>
    textFrom(server.port, { serverName, cert, key }).catch(() => 'refused');

  test('give the same placeholders, logs and metrics as over TCP', async () => {
    expect(await visit('localhost')).toMatch(/^localhost tls1.3 TLS_AES_\d+_GCM_SHA\d+ h3 /);
    const logged = () => server.logs.find(({ message }) => message === 'handled request')?.fields;
    await expect.poll(logged).toMatchObject({
      status: 200,
      request: { proto: 'HTTP/3.0', remote_ip: '127.0.0.1', tls: { proto: 'h3' } },
    });
    const metrics = await fetch(`http://127.0.0.1:${server.ports.PORT_ADMIN}/metrics`);
    expect(await metrics.text()).toMatch(/http_requests_total\{.*\} [1-9]/);
  });

  test('find a certificate by the local address where there is no name, and on demand', async () => {
    using client = await connect(H3, server.port, { serverName: '' });
    expect(client.quic.connection.state).toBe('open');
    expect([await visit('new.test'), await visit('other.test')]).toEqual([
      expect.stringMatching(/^new.test /),
      'refused',
    ]);
  });

  test.for([
    ['strict', [/ ann$/, /refused/, /refused/]],
    ['lax', [/ ann$/, /refused/, / h3 (?!ann|eve)/]],
    ['any', [/ ann$/, / eve$/, /refused/]],
  ])('check the certificates of clients of %s', async ([name, wanted]) => {
    const seen = await Promise.all(
      [known, stranger, undefined].map((each) => visit(`${name}.localhost`, each)),
    );
    expect(seen).toEqual(wanted.map((pattern) => expect.stringMatching(pattern)));
  });

  test('do not let a client of an open site ask for a guarded one', async () => {
    using client = await connect(H3, server.port);
    const { head, end } = client.quic.open({
      ':method': 'GET',
      ':scheme': 'https',
      ':path': '/',
      ':authority': 'strict.localhost',
    });
    end();
    expect((await head).status).toBe(421);
  });

  test('refuse a site that is limited to TLS 1.2, and a client of another protocol', async () => {
    expect(await visit('old.localhost')).toBe('refused');
    await expect(connect(H3, server.port, { alpn: 'doq' })).rejects.toThrow('0x178');
  });

  test('log the secrets where they are asked to', async () => {
    await visit('logged.localhost');
    await expect
      .poll(() => readFile(`${server.dir}/secrets`, 'utf8').catch(String))
      .toMatch(/^SERVER_TRAFFIC_SECRET_0 \w{64} \w+$/m);
  });
});

describe('a client that breaks the rules', () => {
  const GET = [':method', 'GET', ':scheme', 'https', ':path', '/', ':authority', 'localhost'];
  const POST = GET.with(1, 'POST');
  const seen = [];
  let server;
  beforeAll(async () => {
    const handle = async (request, response) => {
      const hasBody = request.body !== undefined;
      seen.push(String(await request.bytes(100)));
      response.end(`${hasBody} ${request.headers.get('cookie')}`);
    };
    server = await serveOn(H3, handle, { read_header_timeout: '2s' });
  });
  afterAll(() => server.stop());

  /** Writes to streams, and gives what ends first: the connection, or the stream 0. */
  async function outcomeOf(...writes) {
    const outcome = Promise.withResolvers();
    let answer = '';
    using client = dialQuic(server.port, {
      reset: (_, code) => outcome.resolve({ stream: code }),
      data: (id, bytes, isLast) =>
        id === 0 && (answer += bytes) && isLast && outcome.resolve({ answer }),
      closed: () => outcome.resolve({ connection: client.farewell?.code }),
    });
    await client.opened;
    for (const [id, bytes, isLast = false] of writes) {
      client.connection.write(id, Buffer.from(bytes), isLast);
      await new Promise(setImmediate);
    }
    return await outcome.promise;
  }

  test.for([
    ['a name in upper case', [...GET, 'X-A', '1']],
    ['a line break in a value', [...GET, 'x-a', '1\r\nx-b: 2']],
    ['a header about the connection', [...GET, 'transfer-encoding', 'chunked']],
    ['a pseudo-field after a header', ['x-a', '1', ...GET]],
    ['a pseudo-field twice', [...GET, ':path', '/b']],
    ['a pseudo-field of responses', [...GET, ':status', '200']],
    ['no path', GET.toSpliced(4, 2)],
    ['a space in its path', GET.with(5, '/ HTTP/1.1')],
    ['a space in its method', GET.with(1, 'GET /')],
    ['two hosts', [...GET, 'host', 'other']],
    ['two lengths', [...POST, 'content-length', '0', 'content-length', '1']],
    ['a length that its body lacks', [...POST, 'content-length', '5']],
  ])('loses the request that has %s', async ([, fields]) => {
    seen.length = 0;
    expect([await outcomeOf([0, headersFrame(fields), true]), seen]).toEqual([
      { stream: Code.message },
      [],
    ]);
  });

  test('cannot send more body than it has declared', async () => {
    seen.length = 0;
    const bytes = Buffer.concat([
      headersFrame([...POST, 'content-length', '2']),
      dataFrame('ab'),
      dataFrame('c'),
    ]);
    expect([await outcomeOf([0, bytes, true]), seen]).toEqual([{ stream: Code.message }, []]);
  });

  test('loses a request whose head never ends', async () => {
    expect(await outcomeOf([0, [1, 9, 0]])).toEqual({ stream: Code.requestIncomplete });
  });

  test.for([
    ['data before a head', Code.frameUnexpected, [0, dataFrame('a')]],
    ['settings on a request', Code.frameUnexpected, [0, [4, 0]]],
    ['a stream that ends within a frame', Code.frame, [0, [1, 5, 0], true]],
    ['the dynamic table', Code.decompression, [0, [1, 3, 0, 0, 0x80]]],
    ['no settings', Code.missingSettings, [2, [0, 7, 1, 0]]],
    ['settings twice', Code.frameUnexpected, [2, [0, 4, 0, 4, 0]]],
    ["a setting of HTTP/2's", Code.settings, [2, [0, 4, 2, 2, 0]]],
    ['a second control stream', Code.streamCreation, [2, [0]], [6, [0]]],
    ['a push stream', Code.streamCreation, [2, [1]]],
    ['the end of its control stream', Code.closedCriticalStream, [2, [0, 4, 0], true]],
    ['a table with room', Code.encoderStream, [2, [2, 0x3f, 1]]],
    ['an insertion that never was', Code.decoderStream, [2, [3, 1]]],
  ])('loses its connection for %s', async ([, code, ...writes]) => {
    expect(await outcomeOf(...writes)).toEqual({ connection: code });
  });

  test('is served despite unknown frames and streams, split cookies, and a late end', async () => {
    const head = Buffer.concat([
      Buffer.of(0x21, 1, 9),
      headersFrame([...GET, 'cookie', 'a=1', 'cookie', 'b=2']),
    ]);
    const { answer } = await outcomeOf([2, [0x21, 1, 2, 3]], [0, head], [0, [], true]);
    expect(answer).toMatch(/false a=1; b=2$/);
  });
});
