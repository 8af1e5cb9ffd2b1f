import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { defineModule, definePlugin, HttpError } from '../../sdk/index.ts';
import { startHandler, startMatcher, startModule } from './index.ts';

const gate = defineModule({
  id: 'http.handlers.gate',
  description: 'Echoes posts, refuses /shut and passes on the rest.',
  schema: {},
  provision: () => ({
    async handle(request, response, next) {
      if (request.path === '/shut') throw new HttpError(403, 'shut');
      if (request.body) return response.end(await request.bytes(100));
      request.path = `/${request.clientIp}`;
      return next();
    },
  }),
});
const plugins = [definePlugin({ modules: [gate] })];

test('a handler answers, passes on or throws without a socket', async () => {
  await using handler = await startHandler({ handler: 'gate' }, { plugins });
  expect(await handler.send('/', { method: 'POST', body: 'é' })).toMatchObject({
    text: 'é',
    passed: false,
  });
  expect(await handler.send('/shut')).toMatchObject({ status: 403, error: { message: 'shut' } });
  const next = (request, response) => response.end(request.path);
  expect(await handler.send('/', { remoteAddress: '192.0.2.1', next })).toMatchObject({
    text: '/192.0.2.1',
    passed: true,
  });
});

test('a matcher says whether it matches', async () => {
  await using matcher = await startMatcher({ host: ['a.test'] });
  expect(await matcher.matches('/', { headers: { Host: 'a.test' } })).toBe(true);
  expect(await matcher.matches('/')).toBe(false);
});

test('a module is checked against its schema before it is handed over', async () => {
  await using source = await startModule('http.ip_sources.static', { ranges: ['10.0.0.0/8'] });
  expect(source.instance.contains('10.1.1.1')).toBe(true);
  await expect(startModule('http.ip_sources.static', { range: [] })).rejects.toThrow('range');
});

test('a handler can upgrade, and learns when the client has left', async () => {
  const ended = Promise.withResolvers();
  async function next(request, response) {
    const stream = response.upgrade();
    response.onClose(ended.resolve);
    stream.write(`${request.upgrade} `);
    await once(stream.pipe(stream), 'close');
  }
  await using handler = await startHandler('header X-Seen yes');
  const { status, headers, stream } = await handler.send('/', { upgrade: 'echo', next });
  expect([status, headers.get('x-seen')]).toEqual([101, 'yes']);
  expect(await text(stream.end('hello'))).toBe('echo hello');
  expect(await ended.promise).toBe(true);
  expect(await handler.send('/', { next })).toMatchObject({ status: 500, stream: undefined });
});

test('a WebSocket reaches through the handler, or says why not', async () => {
  const backend = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  backend.on('connection', (socket) => socket.on('message', (data) => socket.send(`got ${data}`)));
  await once(backend, 'listening');
  await using handler = await startHandler(
    `respond /shut 403\nreverse_proxy 127.0.0.1:${backend.address().port}`,
  );
  const socket = await handler.webSocket('/', { protocols: ['chat'] });
  socket.send('hello');
  expect([socket.protocol, (await once(socket, 'message'))[0].data]).toEqual(['chat', 'got hello']);
  await expect(handler.webSocket('/shut')).rejects.toThrow('answered 403');
  const closed = once(socket, 'close');
  await handler.stop();
  await closed;
  await new Promise((resolve) => backend.close(resolve));
});
