import { expect, test } from 'vitest';
import { startServer } from '../../../../test/kit/index.ts';
import { named } from '../../../../test/support/backends.ts';
import { configOf } from './command.ts';

const serverOf = (flags) => configOf({ to: [':9000'], ...flags }).apps.http.servers.proxy;

test('the flags make a working proxy', async () => {
  await using peers = await named('a');
  const config = configOf({
    from: ':1',
    to: [peers.list],
    header_up: ['x-up: {http.request.method}'],
    header_down: ['X-Down:a: b'],
    change_host_header: true,
  });
  config.apps.http.servers.proxy.listen = [':{$PORT}'];
  await using server = await startServer(config);
  const reply = await server.send('/echo');
  expect(JSON.parse(reply.text).headers).toMatchObject({ host: peers.list, 'x-up': 'GET' });
  expect(reply.headers['x-down']).toBe('a: b');
});

test.for([
  ['localhost', ':443', false],
  ['site.test:8443', ':8443', false],
  ['site.test:80', ':80', true],
  ['http://site.test', ':80', true],
  [':2080', ':2080', true],
])('--from %s listens on %s', ([from, address, disable]) => {
  expect(serverOf({ from })).toMatchObject({ listen: [address], automatic_https: { disable } });
});

test('--to takes schemes, ranges and lists', () => {
  const [handler] = serverOf({ from: ':1', to: ['https://a.test:1-2,b.test:3'], insecure: true })
    .routes[0].handle;
  expect(handler.upstreams.map(({ dial }) => dial)).toEqual(['a.test:1', 'a.test:2', 'b.test:3']);
  expect(handler.transport.tls).toEqual({ insecure_skip_verify: true });
});

test.for([
  [{ from: 'site.test/path' }, 'is not an address'],
  [{ to: ['http://a.test/path'] }, 'only a scheme, host and port'],
  [{ to: ['wss://a.test'] }, 'use https://'],
  [{ to: ['https://a.test:80'] }, 'conflict'],
  [{ to: ['http://a.test', 'https://b.test'] }, 'cannot mix'],
  [{ header_up: ['nonsense'] }, '"Name: value"'],
])('%j is refused', ([flags, message]) => {
  expect(() => serverOf({ from: ':1', ...flags })).toThrow(message);
});
