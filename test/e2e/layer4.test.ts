import packets from 'dns-packet';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startKnot } from '../support/knot.ts';
import { dial, exchange, exchanges, greeter, layer4File, on, route } from '../support/layer4.ts';
import { runTool } from '../support/peer.ts';
import { pluginBinary, pluginWorkspace } from '../support/plugin-binary.ts';
import { CONFINED, listening } from '../support/program.ts';
import { startRedis } from '../support/redis.ts';
import { lacks } from '../support/tools.ts';

const GLOBALS = `${CONFINED} ; admin unix/{$DIR}/admin.sock ; workers 2`;
const TO_DATABASE = { servername: 'db.test', rejectUnauthorized: false };

beforeAll(pluginBinary, 600_000);

describe.skipIf(lacks('redis-server', 'knotd', 'kdig'))('layer4 in a built binary', () => {
  const stack = new AsyncDisposableStack();
  let space, running, limited;
  afterAll(() => stack.disposeAsync());

  beforeAll(async () => {
    const redis = stack.use(await startRedis());
    const knot = stack.use(await startKnot('example.test', ['www A 192.0.2.7']));
    const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((name) => greeter(name)));
    for (const backend of [a, b, c]) stack.use(backend);
    limited = stack.use(await greeter('limited'));
    const shared = [
      '@secure tls sni db.test ; @dns dns',
      route('tls db.test', '@secure'),
      route(`proxy ${knot.server}`, '@dns'),
      route(`proxy ${redis.address}`),
    ];
    const inTurn = `proxy ${a.address} ${b.address} ${c.address} { ; lb_policy round_robin ; }`;
    const capped = `proxy { ; upstream ${limited.address} { ; max_connections 1 ; } ; }`;
    const servers = [
      on(route(inTurn), '127.0.0.1:{$PORT_TURNS}'),
      on(route(capped), '127.0.0.1:{$PORT_CAPPED}'),
      on(`@dns dns ; ${route(`proxy udp/${knot.server}`, '@dns')}`, 'udp/127.0.0.1:{$PORT}'),
      on(shared.join('\n')),
    ];
    const ssh = `layer4 { ; @ssh ssh ; ${route(`proxy ${a.address}`, '@ssh')} ; }`;
    const globals = `${GLOBALS} ; servers { ; listener_wrappers { ; ${ssh} ; tls ; } ; }`;
    const Caddyfile = layer4File(servers.join('\n'), globals, 'app.test { ; respond site ; }');
    space = stack.use(await pluginWorkspace({ Caddyfile }));
    running = await space.serve();
    await listening(running, space.ports.PORT_HTTPS);
  });

  function connectToRedis(tls = undefined) {
    const client = new Redis({ host: '127.0.0.1', port: space.port, tls, retryStrategy: null });
    stack.defer(() => client.disconnect());
    return client.on('error', () => {});
  }

  async function dig(...flags) {
    const where = ['@127.0.0.1', '-p', String(space.port)];
    return (await runTool('kdig', [...where, '+short', ...flags, 'www.example.test'])).stdout;
  }

  test.each(['+notcp', '+tcp'])('DNS is answered with %s', async (flag) => {
    expect(await dig(flag)).toBe('192.0.2.7\n');
  });

  test('DNS is recognised and answered inside TLS', async () => {
    const query = packets.streamEncode({ questions: [{ name: 'www.example.test', type: 'A' }] });
    const ask = async () => {
      const answer = await exchange(space.port, query, { secure: TO_DATABASE });
      return packets.streamDecode(Buffer.from(answer, 'latin1'))?.answers;
    };
    await expect.poll(ask).toMatchObject([{ data: '192.0.2.7' }]);
  });

  test('Redis is reached on the same port, with and without TLS', async () => {
    const value = 'v'.repeat(1_000_000);
    await connectToRedis().set('key', value);
    await expect
      .poll(async () => (await connectToRedis(TO_DATABASE).get('key')) === value)
      .toBe(true);
  });

  test('the HTTPS port also takes SSH', async () => {
    const port = space.ports.PORT_HTTPS;
    const secure = { servername: 'app.test', rejectUnauthorized: false };
    const request = 'GET / HTTP/1.0\r\nHost: app.test\r\n\r\n';
    await expect.poll(() => exchange(port, request, { secure })).toMatch(/\r\nsite$/);
    expect(await exchange(port, 'SSH-2.0-client\r\n')).toBe('a');
  });

  test('the threads keep one order and one count', async () => {
    expect((await exchanges(space.ports.PORT_TURNS, 9)).join('')).toBe('abcabcabc');
    using _ = dial(space.ports.PORT_CAPPED);
    await expect.poll(() => limited.connections).toBe(1);
    expect(await exchanges(space.ports.PORT_CAPPED, 4)).toEqual(['', '', '', '']);
  });

  test('a Redis connection outlives a reload, and does not hold up the stop', async () => {
    const client = connectToRedis();
    const id = await client.client('ID');
    expect(await space.run(['reload', '--force'])).toMatchObject({ status: 0 });
    expect(await client.client('ID')).toBe(id);
    expect(await dig()).toBe('192.0.2.7\n');
    running.child.kill('SIGTERM');
    expect(await running.exited).toBe(0);
  });
});
