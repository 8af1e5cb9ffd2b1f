// What every engine must do alike. What only one protocol has is tested beside its engine.
import { hash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { HeaderMap } from '../../../sdk/index.ts';
import { standardPlugins } from '../../index.ts';
import { connect, ENGINES, serveOn } from '../../../test/support/engines.ts';
import { dial } from '../../../test/support/sites.ts';

const bytesOf = (string) => Buffer.from(string).toString('latin1');
const BLOCK = Buffer.alloc(64 * 1024);

/** Writes until `limit` bytes are out or the stream ends. `stalled` resolves when it has to wait long. */
function flood(stream, limit) {
  const state = { sent: 0 };
  const stalled = Promise.withResolvers();
  const timer = setTimeout(stalled.resolve, 300);
  const write = () => {
    if (state.sent >= limit || stream.destroyed) return;
    state.sent += BLOCK.length;
    timer.refresh();
    stream.write(BLOCK, (error) => error || write());
  };
  write();
  return Object.assign(state, { stalled: stalled.promise });
}

test('the suite has a client for every standard engine', () => {
  const ids = standardPlugins.flatMap(({ modules }) => modules.map(({ id }) => id));
  const engines = ids.flatMap((id) => /^http\.engines\.(.+)/.exec(id)?.[1] ?? []);
  expect(ENGINES.map(({ name }) => name)).toEqual(expect.arrayContaining(engines));
});

describe.for(ENGINES)('$name', (engine) => {
  let server, handle;
  beforeAll(async () => {
    server = await serveOn(engine, (request, response) => handle(request, response));
  });
  afterAll(() => server.stop());

  function clientOf(handler) {
    handle = handler;
    return connect(engine, server.port);
  }
  const echo = async (request, response) => response.end(await request.bytes(2 ** 24));

  test('the head arrives whole, with any method and any bytes', async () => {
    using client = await clientOf(({ method, host, uri, protocol, headers }, response) => {
      response.headers.set('X-Back', headers.get('x-name'));
      response.end(
        [method, host, uri, protocol, headers.getAll('x-twice'), headers.has('host')].join(' '),
      );
    });
    const headers = { 'X-Name': `${bytesOf('отчёт')} \xe9`, 'X-Twice': ['1', '2'] };
    const reply = await client.send(bytesOf('/é?é'), {
      method: 'RDG_OUT_DATA',
      headers,
      body: BLOCK,
    });
    expect(reply.text).toBe(`RDG_OUT_DATA localhost /%C3%A9?%C3%A9 ${engine.protocol} 1,2 false`);
    expect(reply.headers['x-back']).toBe(headers['X-Name']);
    expect(reply.headers.date).toMatch(/ GMT$/);
  });

  test('spaces around a value lose no header, in either direction', async () => {
    using client = await clientOf((request, response) => {
      response.headers.set('X-Back', ` ${request.cookie('a')}; `);
    });
    expect((await client.send('/', { headers: { Cookie: 'a=1; ' } })).headers['x-back']).toBe('1;');
  });

  test('a line break in a value adds no header', async () => {
    using client = await clientOf((_, response) =>
      response.headers.set('X-Said', 'a\r\nX-Evil: 1'),
    );
    const { headers } = await client.send('/');
    expect([headers['x-said'], headers['x-evil']]).toEqual(['a  X-Evil: 1', undefined]);
  });

  test('a large header is served, and one over max_header_bytes gets 431', async () => {
    const measure = ({ headers }, response) => response.end(String(headers.get('x-big').length));
    const headers = { 'X-Big': 'x'.repeat(60_000) };
    using client = await clientOf(measure);
    expect((await client.send('/', { headers })).text).toBe('60000');
    await using strict = await serveOn(engine, measure, { max_header_bytes: 20_000 });
    using other = await connect(engine, strict.port);
    expect((await other.send('/', { headers })).status).toBe(431);
  });

  test.for([200, 205, 299, 418, 599, 600, 999])('the status %i keeps its body', async (status) => {
    using client = await clientOf((_, response) => {
      response.status = status;
      response.end('body');
    });
    expect(await client.send('/')).toMatchObject({ status, text: 'body' });
  });

  test.for([
    ['HEAD', 200, '4'],
    ['GET', 204, undefined],
    ['GET', 304, undefined],
  ])('%s with %i has no body, and the connection goes on', async ([method, status, length]) => {
    using client = await clientOf((request, response) => {
      if (request.path === '/') response.status = status;
      response.end('body');
    });
    const reply = await client.send('/', { method });
    expect([reply.status, reply.text, reply.headers['content-length']]).toEqual([
      status,
      '',
      length,
    ]);
    expect((await client.send('/next')).text).toBe('body');
  });

  test.for([0, 1, 70_000, 3_000_000])('a body of %i bytes goes there and back', async (size) => {
    using client = await clientOf(echo);
    const body = randomBytes(size);
    for (const headers of [{}, { 'Content-Length': String(size) }]) {
      const reply = await client.send('/', { method: 'POST', headers, body });
      expect(hash('sha1', reply.body)).toBe(hash('sha1', body));
    }
  });

  test('many uploads at once all arrive', async () => {
    using client = await clientOf(echo);
    const body = randomBytes(200_000);
    const sending = Array.from({ length: 20 }, () => client.send('/', { method: 'PUT', body }));
    expect((await Promise.all(sending)).filter((reply) => reply.body.equals(body))).toHaveLength(
      20,
    );
  });

  test('trailers follow the body in both directions', async () => {
    using client = await clientOf(async (request, response) => {
      response.write(await request.bytes(10));
      response.trailers.set('X-Back', request.trailers.get('x-sum'));
    });
    const { body, end, reply } = client.open('/', { method: 'POST' });
    body.write('hi');
    end({ 'X-Sum': '2' });
    expect(await reply()).toMatchObject({ text: 'hi', trailers: { 'x-back': '2' } });
  });

  test('a body and its answer can take turns', async () => {
    using client = await clientOf((request, response) => response.send(request.body));
    const { body, end, head } = client.open('/', { method: 'POST' });
    body.write('one');
    const { stream } = await head;
    expect(String((await once(stream, 'data'))[0])).toBe('one');
    body.write('two');
    end();
    expect(await text(stream)).toBe('two');
  });

  test('100 Continue is sent only when the body is read', async () => {
    using client = await clientOf(
      (request, response) => request.path === '/' && echo(request, response),
    );
    const expecting = { method: 'POST', headers: { Expect: '100-continue' } };
    const unread = client.open('/unread', expecting);
    expect([(await unread.head).status, unread.informed]).toEqual([200, []]);
    const { body, end, reply, informed } = client.open('/', expecting);
    await expect.poll(() => informed).toMatchObject([{ status: 100 }]);
    body.write('hi');
    end();
    expect((await reply()).text).toBe('hi');
  });

  test('early hints go first, and their headers stay with them', async () => {
    using client = await clientOf((_, response) =>
      response.inform(103, new HeaderMap({ Link: '</a>' })),
    );
    const { end, reply, informed } = client.open('/');
    end();
    expect((await reply()).headers.link).toBeUndefined();
    expect(informed).toMatchObject([{ status: 103, headers: { link: '</a>' } }]);
  });

  test('a length among early hints or trailers does not cost the response', async () => {
    using client = await clientOf((_, response) => {
      response.inform(103, new HeaderMap({ 'Content-Length': '0' }));
      response.write('whole');
      response.trailers.appendAll(new HeaderMap({ 'Content-Length': '9', 'X-Sum': '5' }));
    });
    const { end, reply, informed } = client.open('/');
    end();
    expect(await reply()).toMatchObject({ text: 'whole', trailers: { 'x-sum': '5' } });
    expect(informed.map(({ headers }) => headers['content-length'])).toEqual([undefined]);
  });

  test('a flushed head arrives before any body, and the handler learns that its client has left', async () => {
    const left = Promise.withResolvers();
    using client = await clientOf(async (request, response) => {
      response.flush();
      left.resolve(await once(request.signal, 'abort'));
    });
    const { end, head, cancel } = client.open('/');
    end();
    expect((await head).status).toBe(200);
    cancel();
    expect(await left.promise).toHaveLength(1);
  });

  test('a body that its client gives up never looks whole', async () => {
    const [reading, outcome] = [Promise.withResolvers(), Promise.withResolvers()];
    using client = await clientOf((request) => {
      reading.resolve();
      return request.bytes(100).then(() => outcome.resolve('whole'), outcome.resolve);
    });
    const { body, cancel } = client.open('/', { method: 'POST' });
    body.write('half');
    await reading.promise;
    cancel();
    expect(await outcome.promise).toBeInstanceOf(Error);
  });

  test.for([
    ['fails', () => Promise.reject(new Error('broke')), {}],
    ['is shorter than its length', () => {}, { 'Content-Length': '10' }],
  ])('a response that %s never looks whole', async ([, finish, headers]) => {
    using client = await clientOf(async (_, response) => {
      response.headers.appendAll(new HeaderMap(headers));
      response.write('half');
      await response.drained();
      await finish();
    });
    await expect(client.send('/')).rejects.toThrow(/aborted|hang up|NGHTTP2_INTERNAL_ERROR/);
  });

  test('an upload that nobody reads is held back', async () => {
    const measured = Promise.withResolvers();
    using client = await clientOf(() => measured.promise);
    const upload = flood(client.open('/', { method: 'POST' }).body, 2 ** 26);
    await upload.stalled;
    measured.resolve();
    expect(upload.sent).toBeLessThan(2 ** 24);
  });

  test('a refused upload gets its answer, and is not read to its end', async () => {
    using client = await clientOf((request) => request.bytes(1000));
    const { body, head } = client.open('/', { method: 'POST' });
    const upload = flood(body, 2 ** 27);
    expect((await head).status).toBe(413);
    await upload.stalled;
    expect(upload.sent).toBeLessThan(2 ** 25);
  });

  test('a response that is not read holds its writer back', async () => {
    let written = 0;
    const stalled = Promise.withResolvers();
    using client = await clientOf(async (_, response) => {
      const timer = setTimeout(stalled.resolve, 300);
      for (; !response.closed && written < 2 ** 26; written += BLOCK.length, timer.refresh()) {
        if (!response.write(BLOCK)) await response.drained();
      }
    });
    client.open('/').end();
    await stalled.promise;
    expect(written).toBeLessThan(2 ** 24);
  });

  test('an upgrade gives a stream in both directions', async () => {
    using client = await clientOf((request, response) => {
      const stream = response.upgrade();
      stream.write(`${request.upgrade} `);
      stream.pipe(stream);
    });
    const { status, stream } = await client.open('/', { upgrade: 'echo' }).head;
    expect([status, await text(stream.end('both ways'))]).toEqual([101, 'echo both ways']);
  });

  test('a stop lets an open request finish', async () => {
    const [arrived, stopping] = [Promise.withResolvers(), Promise.withResolvers()];
    const own = await serveOn(engine, async (_, response) => {
      arrived.resolve();
      await stopping.promise;
      response.end('late');
    });
    using client = await connect(engine, own.port);
    const reply = client.send('/');
    await arrived.promise;
    const stopped = own.stop();
    await expect
      .poll(() => dial(own.port).then((wire) => !wire.socket.destroy(), Boolean))
      .toBe(true);
    stopping.resolve();
    expect((await reply).text).toBe('late');
    await stopped;
  });
});
