// The QUIC thread's sockets, its gate, and its supervisor.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { describe, expect, test, vi } from 'vitest';
import { DatagramSocket } from '../../../../../core/listeners/datagrams.ts';
import { connect, H3, serveOn } from '../../../../../test/support/engines.ts';
import { newGate, shutGate } from './gate.ts';
import { linuxSocket } from './linux-udp.ts';
import { portableSocket } from './udp.ts';

const listen = async (network, host, port = 0) => {
  const socket = await DatagramSocket.open({ network, host, port }, console);
  return Object.assign(socket, { [Symbol.asyncDispose]: () => DatagramSocket.close(socket) });
};

const boundOf = (listener) => ({
  fd: listener.duplicate(),
  localAddress: listener.localAddress,
  localPort: listener.address.port,
});

/** Answers each datagram with five of three bytes and one of one. */
async function exchange(open, listener, to) {
  const routes = [];
  const socket = open(boundOf(listener), (bytes, start, end, route) => {
    routes.push({ ...route, text: bytes.toString('latin1', start, end) });
    socket.send(route, Buffer.from('aaabbbcccdddeeef-'), 16, 3);
  });
  const [client, answers] = [createSocket('udp4'), []];
  client.on('message', (answer, { address }) => answers.push(`${address} ${answer}`));
  client.send('hello', listener.address.port, to);
  await expect.poll(() => answers).toHaveLength(6);
  const { port } = client.address();
  for (const each of [client, socket]) each.close();
  expect(routes).toMatchObject([
    { text: 'hello', remotePort: port, localAddress: expect.stringContaining(to) },
  ]);
  return answers;
}

describe('a socket', () => {
  const from = (address) =>
    ['aaa', 'bbb', 'ccc', 'ddd', 'eee', 'f'].map((text) => `${address} ${text}`);

  test('on node:dgram sends a batch as single datagrams', async () => {
    await using listener = await listen('udp', '127.0.0.1');
    expect(await exchange(portableSocket, listener, '127.0.0.1')).toEqual(from('127.0.0.1'));
  });

  test.for(['udp', 'udp4'])(
    'of Linux on the wildcard of %s answers from where it was asked',
    async (network) => {
      await using listener = await listen(network, '');
      expect(await exchange(linuxSocket, listener, '127.0.0.9')).toEqual(from('127.0.0.9'));
    },
  );

  test.for([
    ['udp', ''],
    ['udp4', ''],
    ['udp', '127.0.0.1'],
  ])('on %s/%s that is handed over keeps the peers that it knows', async ([network, host]) => {
    await using listener = await listen(network, host);
    const [heard, routes] = [[], []];
    const reader = (name) =>
      linuxSocket(boundOf(listener), (bytes, start, end, route) => {
        heard.push(`${name} ${bytes.toString('latin1', start, end)}`);
        routes.push(route);
      });
    const [old, known, fresh] = [reader('old'), createSocket('udp4'), createSocket('udp4')];
    const say = async (client, text) => {
      const count = heard.length;
      client.send(text, listener.address.port, '127.0.0.1');
      await expect.poll(() => heard.length).toBe(count + 1);
    };
    await say(known, 'first');
    expect(old.handOver(routes.slice())).toEqual([]);
    const next = reader('new');
    await say(fresh, 'other');
    await say(known, 'second');
    expect([heard, routes[2]]).toEqual([['old first', 'new other', 'old second'], routes[0]]);
    for (const each of [old, next, known, fresh]) each.close();
  });

  test('shares its port with our own wider one, and with no stranger', async () => {
    await using wide = await listen('udp', '');
    await using narrow = await listen('udp', '127.0.0.9', wide.address.port);
    expect(await exchange(linuxSocket, narrow, '127.0.0.9')).toEqual(from('127.0.0.9'));
    const stranger = createSocket({ type: 'udp4', reuseAddr: true });
    expect(() => stranger.bindSync({ address: '127.0.0.8', port: wide.address.port })).toThrow(
      'EADDRINUSE',
    );
    stranger.close();
  });
});

test('a gate cannot be shut while its thread is through it, and then lets nobody through', async () => {
  const [gate, steps] = [newGate(), newGate()];
  const worker = new Worker(
    `const { workerData: { gate, steps, url }, parentPort } = require('node:worker_threads');
    const { useGate, whileNative } = require(url);
    useGate(gate);
    whileNative(() => (parentPort.postMessage('inside'), Atomics.wait(steps, 0, 0)));
    Atomics.wait(steps, 0, 1);
    parentPort.postMessage('coming back');
    whileNative(() => Atomics.store(steps, 0, 3));`,
    { eval: true, workerData: { gate, steps, url: `${import.meta.dirname}/gate.ts` } },
  );
  const step = () => (Atomics.add(steps, 0, 1), Atomics.notify(steps, 0));
  await once(worker, 'message');
  expect(shutGate(gate, 5)).toBe(false);
  step();
  expect(shutGate(gate, 30_000)).toBe(true);
  step();
  await once(worker, 'message');
  await worker.terminate();
  expect(Atomics.load(steps, 0)).toBe(2);
});

describe('the QUIC thread', () => {
  const respond = (_, response) => response.end('served');
  const overTcp = ({ send }) =>
    send('/', {
      tls: { rejectUnauthorized: false, servername: 'localhost' },
      headers: { Host: 'localhost' },
    });

  test('is replaced when it ends; its clients are reset, and TCP notices nothing', async () => {
    const started = once(process, 'worker');
    await using server = await serveOn(H3, respond);
    using client = await connect(H3, server.port);
    await client.send('/');
    await (await started)[0].terminate();
    expect((await overTcp(server)).text).toBe('served');
    await expect(client.send('/')).rejects.toThrow('reset');
    using next = await connect(H3, server.port);
    expect((await next.send('/')).text).toBe('served');
  });

  test('gives one warning where it cannot run, and HTTP/3 is then not advertised', async () => {
    const spawn = Symbol.for('tsddy.spawn');
    vi.stubGlobal(
      spawn,
      () => new Worker('throw new Error("this Node has no node:ffi")', { eval: true }),
    );
    await using server = await serveOn(H3, respond, { listen: [':{$PORT}', ':{$PORT_2}'] }).finally(
      vi.unstubAllGlobals,
    );
    const { text, headers } = await overTcp(server);
    expect([text, headers['alt-svc']]).toEqual(['served', undefined]);
    expect(server.logs.filter(({ message }) => /HTTP\/3/.test(message))).toMatchObject([
      { level: 'warn', fields: { reason: 'this Node has no node:ffi' } },
    ]);
  });
});
