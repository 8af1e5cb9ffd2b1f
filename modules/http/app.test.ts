import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from 'vitest';
import { HttpError } from '../../sdk/index.ts';
import { startServer } from '../../test/kit/index.ts';
import { dial, pluginOf, respond, serveWith, site } from '../../test/support/sites.ts';

const plugins = [
  pluginOf({
    'http.handlers.mark': ({ name }) => ({
      handle(_, response, next) {
        response.headers.append('X-Marks', name);
        return next();
      },
    }),
    'http.handlers.fail': ({ status }) => ({
      handle() {
        throw status ? new HttpError(status, 'as asked') : new TypeError('a defect');
      },
    }),
  }),
];
const mark = (name, route = {}) => ({ handle: [{ handler: 'mark', name }], ...route });
const fail = (status) => ({ handle: [{ handler: 'fail', status }] });

describe('routes', () => {
  test.for([false, true])('a route answers, with HTTP/2: %s', async (http2) => {
    await using server = await startServer(site([{ handle: [respond('é {http.request.uri}')] }]));
    const reply = await server.send('/a?b', { http2 });
    expect(reply).toMatchObject({ status: 200, text: 'é /a?b' });
    expect(reply.headers).toMatchObject({ server: 'tsddy', 'content-length': '7' });
  });

  test('only the first of a group runs, and nothing runs after a terminal route', async () => {
    const routes = [
      mark('a', { group: 'g' }),
      mark('b', { group: 'g' }),
      mark('c', { terminal: true }),
      mark('d'),
    ];
    await using server = await startServer(site(routes), { plugins });
    expect(await server.send('/')).toMatchObject({
      status: 200,
      text: '',
      headers: { 'x-marks': 'a, c' },
    });
  });

  test('among many sites, routes still run in their order, whatever the case of the host', async () => {
    const named = (host) => mark(host, { match: [{ host: [host] }] });
    const others = Array.from({ length: 200 }, (_, i) => named(`site${i}.test`));
    const routes = [named('*.test'), ...others, mark('any'), named('Site7.TEST')];
    const config = site(routes, { automatic_https: { disable: true } });
    await using server = await startServer(config, { plugins });
    const reply = await server.send('/', { headers: { Host: 'SITE7.test:80' } });
    expect(reply.headers['x-marks']).toBe('*.test, site7.test, any, Site7.TEST');
  });

  test('error routes see the error and keep its status', async () => {
    const errors = {
      routes: [{ handle: [respond('{http.error.status_code} {http.error.message}')] }],
    };
    await using server = await startServer(site([fail(418)], { errors }), { plugins });
    expect(await server.send('/')).toMatchObject({ status: 418, text: '418 as asked' });
  });

  test('a handler that throws gives 500 and a log entry, and the server lives on', async () => {
    await using server = await startServer(site([fail()]), { plugins });
    expect(await server.send('/')).toMatchObject({ status: 500, text: '' });
    expect(await server.send('/', { http2: true })).toMatchObject({ status: 500 });
    expect(server.logs.find(({ level }) => level === 'error')).toMatchObject({
      logger: 'http.log.error',
      message: 'a defect',
      fields: { status: 500, stack: expect.stringContaining('app.test.ts') },
    });
  });

  test('logs.trace names each handler that a request reaches', async () => {
    const config = site([mark('a'), { handle: [respond('')] }], { logs: { trace: true } });
    await using server = await startServer(config, { plugins });
    await server.send('/');
    const traced = server.logs.filter(({ logger }) => logger === 'http.log.trace');
    expect(traced.map(({ message }) => message)).toEqual(['mark', 'static_response']);
  });
});

describe('the client address', () => {
  const trusted = { source: 'static', ranges: ['127.0.0.1', '10.0.0.0/8'] };
  const chain = 'junk, 203.0.113.9:4711, [2001:db8::1]:80, 10.0.0.2';
  test.each([
    ['an untrusted peer is not believed', {}, chain, '127.0.0.1'],
    ['the leftmost valid address counts', { trusted_proxies: trusted }, chain, '203.0.113.9'],
    [
      'strictly, the last untrusted one',
      { trusted_proxies: trusted, trusted_proxies_strict: 1 },
      chain,
      '2001:db8::1',
    ],
    ['without a valid one it is the peer', { trusted_proxies: trusted }, 'junk', '127.0.0.1'],
  ])('%s', async (_, options, forwarded, client) => {
    await using server = await serveWith(
      (request, response) => response.end(request.clientIp),
      options,
    );
    expect((await server.send('/', { headers: { 'X-Forwarded-For': forwarded } })).text).toBe(
      client,
    );
  });

  test('a peer on a Unix socket is served, and is not trusted', async () => {
    await using server = await serveWith(
      (request, response) => response.end(String(request.fromTrustedProxy)),
      { listen: ['unix/{$DIR}/site.sock'], trusted_proxies: trusted },
    );
    const [reply] = await once(
      http.get({ socketPath: `${server.dir}/site.sock`, agent: false }),
      'response',
    );
    expect(await text(reply)).toBe('false');
  });
});

test('header names with _ or . are dropped unless they are expected', async () => {
  await using server = await serveWith(
    (request, response) =>
      response.end(
        request.headers
          .names()
          .filter((name) => name[0] === 'x')
          .join(),
      ),
    { expected_underscore_headers: ['X_Known'] },
  );
  const headers = { X_User: 'a', 'X.User': 'b', X_Known: 'c', 'X-User': 'd' };
  expect((await server.send('/', { headers })).text).toBe('x_known,x-user');
});

describe('reloading and stopping', () => {
  const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

  test('an open connection goes on with the new config', async () => {
    await using server = await startServer(site([{ handle: [respond('old')] }]));
    using wire = await dial(server.port);
    wire.write(GET);
    await expect.poll(() => wire.received).toMatch(/old$/);
    await server.reload(site([{ handle: [respond('new')] }]));
    wire.write(GET);
    await expect.poll(() => wire.received).toMatch(/new$/);
  });

  test('a stop lets a request in flight finish', async () => {
    const [arrived, release] = [Promise.withResolvers(), Promise.withResolvers()];
    const server = await serveWith(async (_, response) => {
      arrived.resolve();
      await release.promise;
      response.end('finished');
    });
    const reply = server.send('/');
    await arrived.promise;
    const stopped = server.stop();
    await expect
      .poll(() =>
        dial(server.port).then(
          (wire) => wire.socket.destroy(),
          (error) => error.code,
        ),
      )
      .toBe('ECONNREFUSED');
    release.resolve();
    expect((await reply).text).toBe('finished');
    await stopped;
  });

  test('a request that outlasts the grace period is cut', async () => {
    const arrived = Promise.withResolvers();
    const hang = (request) => (arrived.resolve(), once(request.signal, 'abort'));
    const server = await serveWith(hang, {}, { grace_period: '50ms' });
    const reply = server.send('/').catch((error) => error.code);
    await arrived.promise;
    await server.stop();
    expect(await reply).toBe('ECONNRESET');
  });
});
