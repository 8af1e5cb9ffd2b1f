import { once } from 'node:events';
import net from 'node:net';
import { setImmediate } from 'node:timers/promises';
import v8 from 'node:v8';
import vm from 'node:vm';
import { describe, expect, test } from 'vitest';
import { serve } from '../../../test/support/backends.ts';
import { connect, ENGINES, serveOn } from '../../../test/support/engines.ts';
import { dial, serveWith } from '../../../test/support/sites.ts';

const h2c = ENGINES.find(({ name }) => name === 'h2c');
const [DATA, HEADERS, RESET, SETTINGS] = [0, 1, 3, 4];
const WINDOW_UPDATE = 8;
const [END_STREAM, END_HEADERS] = [1, 4];
// GET or POST, http and / from the static table, then the authority "a".
const [GET, POST] = [0x82, 0x83].map((method) => [method, 0x86, 0x84, 0x01, 0x01, 0x61]);

function frame(type, flags, id, payload) {
  const head = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0]);
  head.writeUIntBE(payload.length, 0, 3);
  head.writeUInt32BE(id, 5);
  return Buffer.concat([head, Buffer.from(payload)]);
}

async function sendFrames(port, frames) {
  const wire = await dial(port);
  wire.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
  wire.socket.write(Buffer.concat([frame(SETTINGS, 0, 0, []), ...frames]));
  return wire;
}

const untilLeft = ({ signal }) => once(signal, 'abort');

test('a flood of resets ends the connection', async () => {
  let reached = 0;
  await using server = await serveWith(() => void reached++);
  const pairs = Array.from({ length: 10_000 }, (_, i) => [
    frame(HEADERS, END_STREAM | END_HEADERS, 2 * i + 1, GET),
    frame(RESET, 0, 2 * i + 1, [0, 0, 0, 8]),
  ]);
  using wire = await sendFrames(server.port, pairs.flat());
  await wire.closed;
  expect(reached).toBeLessThan(2000);
});

test('a client may cancel any number of answered requests', async () => {
  await using server = await serveWith((request, response) => {
    if (request.path === '/last') return response.end('still open');
    response.flush();
    return untilLeft(request);
  });
  using client = await connect(h2c, server.port);
  async function cancelOne() {
    const { head, cancel } = client.open('/');
    await head;
    cancel();
  }
  for (let round = 0; round < 15; round++)
    await Promise.all(Array.from({ length: 100 }, cancelOne));
  expect((await client.send('/last')).text).toBe('still open');
});

test('handlers that ignore their cancelled requests cannot pile up', async () => {
  const released = Promise.withResolvers();
  let running = 0;
  await using server = await serveWith((_, response) => {
    running++;
    response.flush();
    return released.promise;
  });
  using client = await connect(h2c, server.port);
  async function cancelMany() {
    for (let count = 0; count < 3000; count++) {
      const { head, cancel, body } = client.open('/');
      await Promise.race([head, once(body, 'close').then(() => Promise.reject(new Error('cut')))]);
      cancel();
    }
  }
  await expect(cancelMany()).rejects.toBeInstanceOf(Error);
  released.resolve();
  expect(running).toBeLessThan(1100);
});

test('a body of one empty frame ends', async () => {
  await using server = await serveWith(async (request, response) => {
    response.end(`${(await request.bytes(10)).length} bytes`);
  });
  using wire = await sendFrames(server.port, [
    frame(HEADERS, END_HEADERS, 1, POST),
    frame(DATA, END_STREAM, 1, []),
  ]);
  await expect.poll(() => wire.received).toContain('0 bytes');
});

test('unread frames of one byte wait in a few pieces', async () => {
  const pieces = Promise.withResolvers();
  const sent = Promise.withResolvers();
  await using server = await serveWith(async (request) => {
    if (request.method === 'GET') return sent.resolve();
    await sent.promise;
    const sizes = [];
    await once(
      request.body.on('data', ({ length }) => sizes.push(length)),
      'end',
    );
    pieces.resolve(sizes);
  });
  using _ = await sendFrames(server.port, [
    frame(HEADERS, END_HEADERS, 1, POST),
    ...Array.from({ length: 60_000 }, (_, i) => frame(DATA, Number(i === 59_999), 1, [1])),
    frame(HEADERS, END_STREAM | END_HEADERS, 3, GET),
  ]);
  const sizes = await pieces.promise;
  expect(sizes.reduce((sum, size) => sum + size)).toBe(60_000);
  expect(sizes.length).toBeLessThan(30);
});

test('a client that fills the wide window on many streams is cut off', async () => {
  let reached = 0;
  await using server = await serveWith((request) => (reached++, untilLeft(request)));
  const block = Buffer.alloc(16_384);
  const upload = (id) => [
    frame(HEADERS, END_HEADERS, id, POST),
    ...Array.from({ length: 60 }, () => frame(DATA, 0, id, block)),
  ];
  using wire = await sendFrames(server.port, [
    // It acknowledges the first settings, and no later ones.
    frame(SETTINGS, 1, 0, []),
    ...Array.from({ length: 120 }, (_, i) => upload(2 * i + 1)).flat(),
  ]);
  await wire.closed;
  expect(reached).toBeGreaterThan(16);
  expect(reached).toBeLessThan(100);
});

describe('a peer that hangs up in the midst of headers, while data is on its way to it', () => {
  const WIDE_WINDOWS = [
    frame(SETTINGS, 0, 0, [0, 4, 0x10, 0, 0, 0]),
    frame(WINDOW_UPDATE, 0, 0, [0x10, 0, 0, 0]),
  ];
  /** The field "a: b", in a block that never ends. */
  const BEGUN = [0, 1, 0x61, 1, 0x62];
  const LARGE = Buffer.alloc(12e6);

  /** Stops reading once data comes, and leaves when the server has had its turns to fill the socket. */
  async function breakOff(socket, fields) {
    while (socket.bytesRead < 10_000) await once(socket, 'data');
    socket.pause();
    for (let turn = 0; turn < 300; turn++) await setImmediate();
    socket.write(frame(HEADERS, END_STREAM, 1, fields));
    for (let turn = 0; turn < 20; turn++) await setImmediate();
    socket.resetAndDestroy();
  }

  /** Unguarded, this is where the process ends. */
  async function collectGarbage() {
    v8.setFlagsFromString('--expose-gc');
    for (let round = 0; round < 3; round++) {
      await setImmediate();
      vm.runInNewContext('gc')();
    }
  }

  test('does no harm as a client', async () => {
    let left = 0;
    await using server = await serveWith((request, response) => {
      response.onClose((complete) => complete || left++);
      response.end(request.method === 'POST' ? LARGE : 'alive');
    });
    const frames = [...WIDE_WINDOWS, frame(HEADERS, END_HEADERS, 1, POST)];
    for (let i = 0; i < 4; i++)
      await breakOff((await sendFrames(server.port, frames)).socket, BEGUN);
    await expect.poll(() => left).toBe(4);
    await collectGarbage();
    using client = await connect(h2c, server.port);
    expect((await client.send('/')).text).toBe('alive');
  });

  test('does no harm as a back end', async () => {
    await using peer = await serve(
      net.createServer((socket) => {
        socket.resume().write(Buffer.concat(WIDE_WINDOWS));
        void breakOff(socket, [0x88, ...BEGUN]);
      }),
    );
    await using server = await serveOn(h2c, {
      handler: 'reverse_proxy',
      upstreams: [{ dial: peer.address }],
      transport: { protocol: 'http', versions: ['h2c'] },
    });
    for (let i = 0; i < 4; i++) {
      using client = await connect(h2c, server.port);
      const { body, head } = client.open('/', { method: 'POST' });
      body.write(LARGE.subarray(0, 8e6));
      expect((await head).status).toBe(502);
    }
    await collectGarbage();
  });
});
