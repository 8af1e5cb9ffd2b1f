import { describe, expect, test } from 'vitest';
import { send, startServer } from '../../../../../test/kit/index.ts';
import {
  backend,
  echoing,
  logged,
  named,
  proxySite,
  texts,
} from '../../../../../test/support/backends.ts';
import { dnsmasq } from '../../../../../test/support/daemons.ts';
import { lacks } from '../../../../../test/support/tools.ts';

describe.skipIf(lacks('dnsmasq'))('with dnsmasq', () => {
  test('dynamic a uses every address, and follows a change', async () => {
    await using one = await backend(echoing('1'));
    await using _two = await backend(echoing('2'), { host: '127.0.0.2', port: one.port });
    await using dns = await dnsmasq('', '127.0.0.2 app.test\n127.0.0.1 app.test\n');
    const options = `lb_policy round_robin\ndynamic a app.test ${one.port} {\nresolvers ${dns.address}\nrefresh 10ms\nversions ipv4\n}`;
    await using server = await startServer(proxySite('', options, 'admin 127.0.0.1:{$PORT_ADMIN}'));
    expect(await texts(server, 4)).toEqual(['1', '2', '1', '2']);
    const { PORT_ADMIN } = server.ports;
    const listing = await send(PORT_ADMIN, '/reverse_proxy/upstreams', {
      headers: { host: `127.0.0.1:${PORT_ADMIN}` },
    });
    expect(JSON.parse(listing.text).map(({ address }) => address)).toEqual([
      one.address,
      `127.0.0.2:${one.port}`,
    ]);
    await dns.setHosts('127.0.0.2 app.test\n');
    await expect.poll(() => texts(server, 2)).toEqual(['2', '2']);
  });

  test.for([
    [
      'a static name',
      (port, dns) => proxySite(`app.test:${port}`, `transport http {\nresolvers ${dns}\n}`),
    ],
    [
      'a cached name, on a retry',
      (port, dns) =>
        proxySite(
          '',
          `lb_try_duration 1m\ndynamic a app.test ${port} {\nresolvers ${dns}\nrefresh 1h\n}`,
        ),
    ],
  ])('a back end that comes back at another address is found by %s', async ([, siteOf]) => {
    await using before = await backend(echoing('before'));
    await using _after = await backend(echoing('after'), { host: '127.0.0.2', port: before.port });
    await using dns = await dnsmasq('', '127.0.0.1 app.test\n');
    await using server = await startServer(siteOf(before.port, dns.address));
    expect((await server.send('/')).text).toBe('before');
    await dns.setHosts('127.0.0.2 app.test\n');
    await before[Symbol.asyncDispose]();
    await expect.poll(async () => (await server.send('/')).text).toBe('after');
  });

  test('dynamic srv goes by priority, and multi joins the sources that work', async () => {
    await using peers = await named('a', 'b', 'c');
    const [a, b, c] = peers.map(({ port }) => port);
    await using dns = await dnsmasq(
      `srv-host=_api._tcp.app.test,localhost,${a},20\nsrv-host=_api._tcp.app.test,localhost,${b},10`,
      '127.0.0.1 app.test\n',
    );
    const resolvers = `resolvers ${dns.address}`;
    const sources = `srv {\nservice api\nproto tcp\nname app.test\n${resolvers}\n}\nsrv absent.test {\n${resolvers}\n}\na app.test ${c} {\n${resolvers}\n}`;
    await using server = await startServer(
      proxySite('', `lb_policy round_robin\ndynamic multi {\n${sources}\n}`),
    );
    expect(await texts(server, 3)).toEqual(['b', 'a', 'c']);
  });

  test.for([
    ['', 'static'],
    ['grace_period 1m', 'dynamic'],
  ])('when DNS fails, %j leads to the %s upstream', async ([grace, want]) => {
    await using peers = await named('dynamic', 'static');
    await using dns = await dnsmasq(`srv-host=app.test,localhost,${peers[0].port}`, '');
    const options = `dynamic srv app.test {\nresolvers ${dns.address}\nrefresh 1ns\ndial_timeout 500ms\n${grace}\n}`;
    await using server = await startServer(proxySite(peers[1].address, options));
    expect((await server.send('/')).text).toBe('dynamic');
    await dns[Symbol.asyncDispose]();
    expect((await server.send('/')).text).toBe(want);
    expect(logged(server, 'error')).toHaveLength(1);
  });
});
