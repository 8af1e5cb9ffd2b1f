// A client and an endpoint on a simulated link, in simulated time.
import { hash, randomBytes } from 'node:crypto';
import fc from 'fast-check';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { makeAuthority } from '../../../../../test/support/certificates.ts';
import { quicClient } from '../../../../../test/support/quic.ts';
import { Account } from './buffers.ts';
import { Endpoint, HANDSHAKES } from './endpoint.ts';
import { Code } from './errors.ts';
import { Type } from './frames.ts';
import { readHeader } from './packets.ts';

let terms;
beforeAll(async () => {
  const { cert, key } = await (await makeAuthority()).issue('localhost');
  terms = {
    id: 'simulated',
    certificate: { chain: cert, key },
    groups: 'X25519MLKEM768:X25519',
    sessionContext: 'open',
  };
});
beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const content = (size) =>
  hash('shake256', String(size), { outputLength: size, outputEncoding: 'buffer' });

function until(isDone, seconds = 120) {
  for (const end = performance.now() + seconds * 1000; !isDone(); vi.advanceTimersByTime(5)) {
    if (performance.now() > end) throw new Error(`${isDone} has not come true`);
  }
}

/** Echoes each stream, and reads only as fast as it sends. */
function echo(quic) {
  return {
    data: (id, bytes, isLast) => quic.write(id, Buffer.from(bytes), isLast),
    sent: (id, length, isLast) => (
      quic.consume(id, length),
      isLast && queue(() => quic.release(id, 0))
    ),
    reset: (id) => queue(() => quic.release(id, 0)),
  };
}
const queue = (act) => setImmediate(act);

/** `link` may be changed while it runs. */
function network({ seed = 1, serve = echo, memory = Infinity, accepts = true, ...settings } = {}) {
  const link = { delay: 10, jitter: 0, loss: 0, repeat: 0, mtu: 1500, ...settings };
  const [receivers, sentTo, faults, served] = [new Map(), [], [], []];
  const random = () => (seed = (seed * 48_271) % 2_147_483_647) / 2_147_483_647;
  function carry(datagram, deliver) {
    if (datagram.length > link.mtu || random() < link.loss || link.drops?.(datagram)) return;
    for (let copies = random() < link.repeat ? 2 : 1; copies > 0; copies--) {
      setTimeout(() => deliver(Buffer.from(datagram)), link.delay + random() * link.jitter);
    }
  }
  const options = {
    account: new Account(memory),
    byId: new Map(),
    resetKey: Buffer.alloc(32),
    report: (error) => faults.push(error),
    socket: {
      forbidsFragments: true,
      send({ remotePort }, bytes, end, size) {
        for (let at = 0; at < end; at += size) {
          const datagram = Buffer.from(bytes.subarray(at, Math.min(at + size, end)));
          sentTo.push({ port: remotePort, datagram, at: performance.now() });
          carry(datagram, (copy) => receivers.get(remotePort)?.(copy));
        }
      },
    },
    hello(handshake) {
      const { connection } = handshake;
      served.push(connection);
      connection.events = { ...connection.events, ...serve(connection) };
      if (accepts) queue(() => handshake.accept(terms, { secured() {} }));
    },
  };
  const net = {
    link,
    sentTo,
    faults,
    served,
    account: options.account,
    endpoint: new Endpoint(options),
  };
  net.otherPort = () => new Endpoint(options);
  net.inject = (datagram, port, address = '192.0.2.1', endpoint = net.endpoint) =>
    endpoint.receive(datagram, 0, datagram.length, {
      remoteAddress: address,
      remotePort: port,
      localAddress: '',
    });
  net.bytesTo = (port) =>
    sentTo.reduce((sum, each) => sum + (each.port === port ? each.datagram.length : 0), 0);
  net.connect = (more) => {
    const answers = new Map();
    const send = (datagram) => {
      const { port, address } = client;
      client.sent.push(datagram);
      carry(datagram, (copy) => net.inject(copy, port, address, more?.endpoint));
    };
    const data = (id, bytes, isLast) => {
      answers.getOrInsert(id, { parts: [] }).parts.push(Buffer.from(bytes));
      answers.get(id).isWhole = isLast;
      if (client.reads) client.connection.consume(id, bytes.length);
    };
    const client = Object.assign(quicClient(send, { data }, more), {
      reads: true,
      sent: [],
      nextId: 0,
    });
    client.moveTo = (port, address) => {
      receivers.delete(client.port);
      receivers.set(port, client.receive);
      Object.assign(client, { port, address });
    };
    client.moveTo(1000 + receivers.size);
    client.ask = (bytes) => {
      const id = (client.nextId += 4) - 4;
      client.connection.write(id, bytes, true);
      return () => answers.get(id)?.isWhole && Buffer.concat(answers.get(id).parts).equals(bytes);
    };
    client.write = (write) =>
      client.connection.attempt(() => client.connection.control.set(`${Math.random()}`, { write }));
    return client;
  };
  net.open = (more) => {
    const client = net.connect(more);
    until(() => client.connection.recovery.isConfirmed);
    return client;
  };
  return net;
}

const isClosed =
  ({ connection }) =>
  () =>
    connection.state === 'closed';

test('streams arrive whole over a link that loses, repeats and reorders', () => {
  const share = fc.nat(15).map((percent) => percent / 100);
  const link = fc.record({
    seed: fc.integer({ min: 1, max: 1e9 }),
    loss: share,
    repeat: share,
    jitter: fc.nat(40),
    mtu: fc.constantFrom(1200, 1400, 1500),
  });
  const sizes = fc.array(fc.oneof(fc.nat(3000), fc.nat(200_000)), { minLength: 1, maxLength: 6 });
  const arrives = (settings, list) => {
    const net = network({ ...settings, loss: Math.min(settings.loss, 0.05) });
    const client = net.open();
    net.link.loss = settings.loss;
    const answers = list.map((size) => client.ask(content(size)));
    until(() => answers.every((isEchoed) => isEchoed()), 600);
    until(() => net.account.bytes === 0);
    expect(net.faults).toEqual([]);
    vi.clearAllTimers();
  };
  fc.assert(fc.property(link, sizes, arrives), { seed: 9002, numRuns: 25 });
});

test('a client may open far more streams than it may have at once', () => {
  const client = network().open();
  const answers = Array.from({ length: 450 }, (_, i) => client.ask(content(i + 1)));
  until(() => answers.every((isEchoed) => isEchoed()));
  expect(client.connection.state).toBe('open');
});

test('a handshake survives the loss of any one datagram of the server', () => {
  for (let lost = 0; lost < 5; lost++) {
    const net = network();
    const client = net.connect();
    const { receive } = client;
    let count = 0;
    client.receive = (datagram) => count++ === lost || receive(datagram);
    client.moveTo(client.port);
    until(() => client.connection.recovery.isConfirmed, 5);
    expect(net.faults).toEqual([]);
  }
});

test('a handshake carries the staple of its moment', () => {
  const net = network();
  const staples = [content(500), content(600), undefined];
  const seen = staples.map((staple) => ((terms.certificate.staple = staple), net.open().staple));
  expect(seen).toEqual(staples);
});

describe('sending', () => {
  const source = (size) => (quic) => ({
    data: (id, _, isLast) => isLast && (quic.write(id, content(size), true), quic.consume(id, 1)),
    sent: (id, _, isLast) => isLast && queue(() => quic.release(id, 0)),
  });

  test('starts with ten packets, is paced, and finds the larger MTU', () => {
    const net = network({ delay: 50, serve: source(3e6) });
    const client = net.open();
    vi.advanceTimersByTime(500);
    net.sentTo.length = 0;
    client.ask(Buffer.of(1));
    vi.advanceTimersByTime(149);
    expect(net.bytesTo(client.port)).toBeLessThan(17_000);
    until(() => net.account.bytes === 0);
    const perMillisecond = Map.groupBy(net.sentTo, ({ at }) => Math.floor(at));
    expect(Math.max(...perMillisecond.values().map(({ length }) => length))).toBeLessThan(50);
    expect(net.served[0].recovery.congestion.window / 1452).toBeGreaterThan(500);
    expect(net.sentTo.at(-5).datagram).toHaveLength(1452);
  });

  test('slows down for loss, and goes on when the path narrows', () => {
    const net = network({ serve: source(2e6) });
    net.open().ask(Buffer.of(1));
    const { recovery } = net.served[0];
    until(() => recovery.congestion.mtu === 1452 && recovery.congestion.window > 50_000);
    const { window } = recovery.congestion;
    Object.assign(net.link, { mtu: 1280, loss: 0.05 });
    until(() => net.account.bytes === 0);
    expect([recovery.congestion.mtu, recovery.congestion.window < window]).toEqual([1200, true]);
  });

  test.for([1400, 2000, 2800, 4000])('gets %i bytes through a path that has narrowed', (size) => {
    const net = network();
    const client = net.open();
    until(client.ask(content(500_000)));
    until(() => net.account.bytes === 0);
    expect(net.served[0].recovery.congestion.mtu).toBe(1452);
    client.connection.recovery.congestion.mtu =
      client.connection.recovery.peer.largestDatagram = 1200;
    net.link.mtu = 1280;
    until(client.ask(content(size)), 5);
  });

  test('sets no timer into the past, for which Node would print a warning', () => {
    const net = network({ serve: source(2e6), loss: 0.03 });
    net.open().ask(Buffer.of(1));
    const [connection] = net.served;
    const flight = connection.recovery.flights[2];
    until(() => flight.packets.length > 10);
    flight.lossAt = performance.now();
    flight.lastSentAt -= 2000;
    connection.recovery.congestion.window = 0;
    // A spy would put the fake timer back after this file, when all spies are restored.
    const [fake, timers] = [setTimeout, vi.fn()];
    globalThis.setTimeout = timers;
    connection.flush();
    globalThis.setTimeout = fake;
    expect(timers.mock.calls).toEqual([[expect.any(Function), 0]]);
  });

  test('counts all that its unsent bytes keep in memory', () => {
    const net = network({ serve: source(65_537) });
    const client = Object.assign(net.open(), { reads: false });
    client.ask(Buffer.of(1));
    vi.advanceTimersByTime(2000);
    expect(net.account.bytes).toBeGreaterThan(65_536);
  });

  test('goes on over key updates from either end', () => {
    const net = network({ jitter: 8, loss: 0.02 });
    const client = net.open();
    for (const end of [client.connection, net.served[0], client.connection]) {
      const isEchoed = client.ask(content(100_000));
      vi.advanceTimersByTime(30);
      end.spaces[2].keys.update(end.spaces[2].flight.nextNumber);
      until(isEchoed);
    }
    expect([client.connection.spaces[2].keys.phase, net.served[0].spaces[2].keys.phase]).toEqual([
      1, 1,
    ]);
  });
});

test('a client that does not read holds its own upload back', () => {
  const net = network();
  const client = net.open();
  client.reads = false;
  client.ask(content(5e6));
  vi.advanceTimersByTime(5000);
  expect(net.account.bytes).toBeLessThan(600_000);
});

describe('an address', () => {
  test('that has not answered gets at most three times what it sent', () => {
    const net = network({ loss: 1 });
    const { sent } = net.connect();
    until(() => sent.length > 1);
    const hello = sent.slice(0, 2);
    for (const datagram of hello) net.inject(Buffer.from(datagram), 7);
    vi.advanceTimersByTime(20_000);
    expect(net.bytesTo(7)).toBeGreaterThan(1200);
    expect(net.bytesTo(7)).toBeLessThanOrEqual(3 * Buffer.concat(hello).length);
    expect(net.endpoint.connections.length).toBe(0);
  });

  test.for([
    ['a new port', undefined],
    ['a new network', '198.51.100.1'],
  ])('may change to %s in mid-transfer', ([, address]) => {
    const net = network();
    const client = net.open();
    const isEchoed = client.ask(content(500_000));
    vi.advanceTimersByTime(70);
    client.moveTo(2000, address);
    until(isEchoed);
    expect(net.served[0].paths.current).toMatchObject({
      isValidated: true,
      route: { remotePort: 2000 },
    });
  });

  test.for([1, 2])('may change in mid-download although %i of its challenges are lost', (lost) => {
    const net = network({
      serve: (quic) => ({ data: (id) => quic.write(id, content(5e5), true) }),
    });
    const client = net.open();
    client.ask(Buffer.of(1));
    vi.advanceTimersByTime(90);
    client.moveTo(2000);
    client.connection.ping();
    const { paths } = net.served[0];
    let counted = 0;
    net.link.drops = () => {
      const { size } = paths.current.challenges;
      return paths.current.route.remotePort === 2000 && size < lost && (counted = size + 1);
    };
    until(() => paths.current.route.remotePort === 2000 && paths.current.isValidated, 3);
    expect(counted).toBe(lost);
  });

  test('that is forged gets next to nothing, and the connection goes on', () => {
    const net = network();
    const client = net.open();
    const isEchoed = client.ask(content(500_000));
    vi.advanceTimersByTime(70);
    const copied = client.sent.at(-1);
    net.inject(Buffer.from(copied), 7, '203.0.113.1');
    until(isEchoed);
    expect(net.bytesTo(7)).toBeGreaterThan(0);
    expect(net.bytesTo(7)).toBeLessThanOrEqual(3 * copied.length);
  });

  test('must be proved with a Retry while many handshakes are open', () => {
    const net = network({ accepts: false });
    const clients = Array.from({ length: 70 }, () => net.connect());
    until(() => net.served.length === 70);
    expect(clients.filter(({ retries }) => retries > 0)).toHaveLength(6);
    const proved = clients.at(-1).sent.find((each) => readHeader(each, 0, each.length).token);
    net.endpoint.connections.forEach((each) => (each.drop(), each.forget()));
    net.sentTo.length = 0;
    net.inject(Buffer.from(proved), 7);
    expect([net.endpoint.connections.length, net.sentTo.length]).toEqual([0, 1]);
  });
});

describe('without a connection', () => {
  test('another version is answered with ours, but only in a datagram of full size', () => {
    const net = network();
    const packet = Buffer.concat([Buffer.from('c06b3343cf02aabb01cc', 'hex')], 1200);
    net.inject(packet.subarray(0, 1199), 7);
    net.inject(packet, 7);
    expect(net.sentTo.map(({ datagram }) => datagram.toString('hex', 1, 14))).toEqual([
      '0000000001cc02aabb00000001',
    ]);
  });

  test('a client is told by a stateless reset that the server has lost it', async () => {
    const net = network();
    const client = net.open();
    net.endpoint.connections.forEach((each) => (each.drop(), each.forget()));
    client.ask(content(100));
    until(isClosed(client), 1);
    expect(await client.closed).toBe('reset');
  });

  test('another port does not give away the token that would reset a connection', () => {
    const net = network();
    const client = net.open();
    vi.advanceTimersByTime(500);
    const copied = Buffer.concat([client.sent.at(-1)], 100);
    net.inject(copied, 7, '203.0.113.1', net.otherPort());
    expect(net.bytesTo(7)).toBe(0);
  });

  test('no datagram gets a longer answer, or leaves anything behind', () => {
    const net = network();
    const start = fc.constantFrom(
      '',
      '40',
      'c00000000108',
      `c00000000108${'11'.repeat(8)}00004400`,
    );
    const isHarmless = (first, rest, size) => {
      const datagram = Buffer.concat([Buffer.from(first, 'hex'), rest], size);
      net.sentTo.length = 0;
      net.inject(datagram, 7);
      return net.bytesTo(7) < Math.max(size, 1);
    };
    const size = fc.oneof(fc.nat(60), fc.constant(1200));
    fc.assert(fc.property(start, fc.uint8Array({ maxLength: 60 }), size, isHarmless), {
      seed: 9000,
      numRuns: 1000,
    });
    expect([net.faults, net.endpoint.connections.length]).toEqual([[], 0]);
  });
});

describe('a connection', () => {
  test('ends when it is idle, but not while a request is open', () => {
    const net = network({ serve: () => ({}) });
    const [idle, busy] = [net.open(), net.open()];
    busy.ask(Buffer.of(1));
    busy.connection.ping = () => {};
    vi.advanceTimersByTime(100_000);
    expect([idle, busy].map(({ connection }) => connection.state)).toEqual(['closed', 'open']);
    expect(net.endpoint.connections.length).toBe(1);
  });

  test('outlives a lost packet that has nothing to repeat', () => {
    const net = network({ serve: () => ({}) });
    const { connection } = net.open();
    vi.advanceTimersByTime(500);
    for (const loss of [1, 0]) {
      net.link.loss = loss;
      net.served[0].ping();
      vi.advanceTimersByTime(1);
    }
    for (let i = 0; i < 5; i++) {
      vi.advanceTimersByTime(10_000);
      connection.ping();
    }
    expect(net.served[0].state).toBe('open');
  });

  test('counts streams that are open and empty as memory', () => {
    const net = network({ serve: () => ({}) });
    net.open().connection.write(396, Buffer.alloc(0), true);
    vi.advanceTimersByTime(100);
    expect(net.account.bytes).toBeGreaterThan(200_000);
  });

  const numbers =
    (...list) =>
    (writer) =>
      list.forEach((each) => writer.varint(each));
  const newId = (sequence) => (writer) =>
    writer.byte(Type.newConnectionId).varint(sequence).varint(0).byte(8).copy(randomBytes(24));
  test.for([
    ['an unknown frame', numbers(0x3f), Code.frameEncoding],
    ['HANDSHAKE_DONE', numbers(Type.handshakeDone), Code.protocolViolation],
    ['an ACK of the future', numbers(Type.ack, 9999, 0, 0, 0), Code.protocolViolation],
    ['data past the window', numbers(0x0e, 0, 65_536, 1, 0), Code.flowControl],
    ['one stream too many', numbers(0x0a, 400, 0), Code.streamLimit],
    ['data on a stream of the server', numbers(0x0a, 3, 0), Code.streamState],
    ['data on a stream that is not open', numbers(0x0a, 1, 0), Code.streamState],
    ['a window for its own one-way stream', numbers(Type.maxStreamData, 2, 9), Code.streamState],
    ['a second end', numbers(0x0f, 0, 5, 0, Type.resetStream, 0, 0, 6), Code.finalSize],
    ['too many connection IDs', newId(9), Code.connectionIdLimit],
    [
      'the retirement of an unknown ID',
      numbers(Type.retireConnectionId, 99),
      Code.protocolViolation,
    ],
    ['a TLS message after the handshake', numbers(Type.crypto, 0, 1, 24), Code.tls + 10],
    ['a handshake without end', numbers(Type.crypto, 1e6, 1, 0), Code.cryptoBuffer],
  ])('is closed for %s', ([, write, code]) => {
    const net = network();
    const client = net.open();
    client.write(write);
    until(isClosed(client), 1);
    expect([client.farewell.code, net.faults, net.account.bytes]).toEqual([code, [], 0]);
  });

  test('takes any frames without a fault of its own, and gives its memory back', () => {
    const number = fc.oneof(
      { arbitrary: fc.nat(8), weight: 5 },
      { arbitrary: fc.constantFrom(70_000, 2 ** 61), weight: 1 },
    );
    const frame = fc.tuple(fc.nat(0x1e), fc.array(number, { minLength: 1, maxLength: 5 }));
    const net = network({ delay: 1 });
    const survives = (frames) => {
      const client = net.open();
      client.ask(content(3000));
      for (const [type, values] of frames) {
        client.write(numbers(type, ...values));
        vi.advanceTimersByTime(1);
      }
      vi.advanceTimersByTime(20);
      for (const each of [client.connection, net.served.at(-1)]) each.drop();
      expect([net.faults, net.account.bytes]).toEqual([[], 0]);
    };
    fc.assert(fc.property(fc.array(frame, { maxLength: 4 }), survives), {
      seed: 9000,
      numRuns: 150,
    });
  });

  test('is closed when it leaves gaps without end', () => {
    const net = network({ delay: 1 });
    const client = net.open();
    for (let i = 1; i < 9000; i += 5) {
      client.write((writer) =>
        [0, 1, 2, 3, 4].forEach((k) => numbers(0x0e, 0, 2 * (i + k), 1, 0)(writer)),
      );
    }
    until(isClosed(client), 5);
    expect(client.farewell.reason).toMatch('too many gaps');
  });

  test('that holds the most is closed when all hold too much', () => {
    const net = network({ memory: 500_000, serve: () => ({}) });
    const [modest, greedy] = [net.open(), net.open()];
    modest.ask(content(50_000));
    for (let i = 0; i < 20; i++) greedy.ask(content(60_000));
    until(isClosed(greedy), 5);
    expect([modest.connection.state, net.account.bytes < 60_000]).toEqual(['open', true]);
  });

  test.for(['its', 'another'])('is spared when many of one network fill %s port', (which) => {
    const net = network({ memory: 500_000, serve: () => ({}) });
    const honest = net.open();
    honest.ask(content(60_000));
    const endpoint = which === 'its' ? net.endpoint : net.otherPort();
    for (let i = 0; i < 15; i++) {
      const greedy = net.connect({ endpoint });
      greedy.moveTo(3000 + i, `2001:db8::${i + 1}`);
      until(() => greedy.connection.recovery.isConfirmed);
      greedy.ask(content(40_000));
    }
    vi.advanceTimersByTime(1000);
    expect([honest.connection.state, net.account.bytes <= 500_000]).toEqual(['open', true]);
    expect(net.served.some(({ state }) => state === 'closed')).toBe(true);
  });

  test('is refused when there are too many', () => {
    const net = network({ memory: 40_000 });
    const clients = [net.open(), net.open(), net.open(), net.connect()];
    until(() => clients[3].farewell, 1);
    expect(clients[3].farewell.code).toBe(Code.refused);
  });

  test('takes the place of one of a network that has filled the port', () => {
    const net = network({ memory: 40_000 });
    const greedy = [net.open(), net.open(), net.open()];
    const honest = net.connect();
    honest.moveTo(2000, '198.51.100.1');
    until(() => honest.connection.recovery.isConfirmed, 1);
    expect(greedy.map(({ connection }) => connection.state)).toEqual(['closed', 'open', 'open']);
  });

  test('that waits for its certificate is not pushed out by the handshakes of another network', () => {
    const net = network({ accepts: false });
    net.connect().moveTo(999, '198.51.100.1');
    until(() => net.served.length === 1);
    using _ = vi.spyOn(HANDSHAKES, 'most', 'get').mockReturnValue(8);
    for (let i = 0; i < 10; i++) net.connect();
    until(() => net.served.some(({ state }) => state === 'closed'), 1);
    expect(net.served[0].state).toBe('handshaking');
  });
});
