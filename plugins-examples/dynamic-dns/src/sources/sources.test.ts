import dgram from 'node:dgram';
import { once } from 'node:events';
import os from 'node:os';
import { text } from 'node:stream/consumers';
import { startModule } from 'tsddy/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backend } from '../../../../test/support/backends.ts';
import { addressFilter } from '../addresses.ts';
import plugin from '../index.ts';
import { discoverGateway } from './gateway.ts';

const { signal } = new AbortController();

async function ask(name, config, { versions = [4, 6], include = [] } = {}) {
  await using source = await startModule(`dynamic_dns.ip_sources.${name}`, config, {
    plugins: [plugin],
  });
  const wants = addressFilter(versions, include, []);
  return await source.instance.addresses({ versions, wants, signal });
}

test('simple_http goes on to the next service until one answers with an address', async () => {
  const bodies = { '/page': '<html>', '/huge': ' '.repeat(1e6), '/good': '192.0.2.1\n' };
  await using service = await backend(({ url }, response) =>
    response.writeHead(url in bodies ? 200 : 503).end(bodies[url] ?? '192.0.2.66'),
  );
  const endpoints = ['/down', ...Object.keys(bodies)].map(
    (path) => `http://${service.address}${path}`,
  );
  expect(await ask('simple_http', { endpoints })).toEqual(['192.0.2.1']);
  await expect(
    ask('simple_http', { endpoints: endpoints.slice(0, -1) }, { versions: [4] }),
  ).rejects.toThrow(/status is 503.*not a wanted address.*larger than/);
});

test('simple_http follows a redirect', async () => {
  await using service = await backend(({ url }, response) =>
    url === '/' ? response.writeHead(301, { location: '/ip' }).end() : response.end('192.0.2.1'),
  );
  expect(await ask('simple_http', { endpoints: [`http://${service.address}`] })).toEqual([
    '192.0.2.1',
  ]);
});

test("simple_http warns when the address is a proxy's", async () => {
  await using proxy = await backend((_, response) => response.end('192.0.2.1'));
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv('HTTP_PROXY', proxy.address);
  vi.stubEnv('NO_PROXY', 'none.test');
  await using source = await startModule(
    'dynamic_dns.ip_sources.simple_http',
    { endpoints: ['http://ip.test'] },
    { plugins: [plugin] },
  );
  await source.instance.addresses({ versions: [4], wants: () => true, signal });
  expect(JSON.stringify(source.logs)).toContain('add ip.test to NO_PROXY');
});

test('interface gives the first public address of each version, or an included one', async () => {
  const addresses = [
    '10.0.0.1',
    '100.64.0.1',
    '192.0.2.1',
    '192.0.2.2',
    'fe80::1',
    'fd00::1',
    '2001:db8::1',
  ];
  using interfaces = vi.spyOn(os, 'networkInterfaces');
  interfaces.mockReturnValue({ eth0: addresses.map((address) => ({ address })) });
  expect(await ask('interface', { name: 'eth0' })).toEqual(['192.0.2.1', '2001:db8::1']);
  expect(await ask('interface', { name: 'eth0' }, { include: ['10.0.0.0/8'] })).toEqual([
    '10.0.0.1',
  ]);
  interfaces.mockReturnValue({ eth0: addresses.slice(0, 2).map((address) => ({ address })) });
  expect(await ask('interface', { name: 'eth0' })).toEqual(['100.64.0.1']);
  await expect(ask('interface', { name: 'eth1' })).rejects.toThrow(
    'eth1 is not up; these are: eth0',
  );
});

// The router was checked against miniupnpd (upnpsoap.c), whose connection that is down has no address.
test.each([
  ['192.0.2.1', ['192.0.2.1']],
  ['192.168.1.2', []],
])('upnp, from a router whose outside is %s, gives %j', async (outside, expected) => {
  const service = (type) =>
    `<service><serviceType>urn:schemas-upnp-org:service:${type}:1</serviceType><controlURL>/${type}</controlURL></service>`;
  const services = ['Layer3Forwarding', 'WANPPPConnection', 'WANIPConnection']
    .map(service)
    .join('');
  await using router = await backend(async (request, response) => {
    if (request.method === 'GET')
      return response.end(
        `<root><URLBase></URLBase><device><serviceList>${services}</serviceList></device></root>`,
      );
    const { rawHeaders } = request;
    const action = rawHeaders[rawHeaders.indexOf('SOAPAction') + 1];
    if (
      !action.endsWith('#GetExternalIPAddress"') ||
      !(await text(request)).includes('GetExternalIPAddress')
    )
      response.statusCode = 500;
    const address = action.includes('WANIPConnection:1') ? outside : '';
    response.end(
      `<s:Envelope><s:Body><u:R><NewExternalIPAddress>${address}</NewExternalIPAddress></u:R></s:Body></s:Envelope>`,
    );
  });
  expect(await ask('upnp', { endpoint: `http://${router.address}/root.xml` })).toEqual(expected);
});

test('a search finds the gateway that speaks for itself', async () => {
  await using router = dgram.createSocket('udp4').bind(0, '127.0.0.1');
  await once(router, 'listening');
  router.on('message', (search, { port, address }) => {
    const target = /^ST: .*/m.exec(search)[0];
    if (!target.includes('WANIPConnection')) return;
    for (const host of ['127.0.0.2', address]) {
      router.send(
        `HTTP/1.1 200 OK\r\n${target}\r\nLOCATION: http://${host}:5000/root.xml\r\n\r\n`,
        port,
        address,
      );
    }
  });
  expect(String(await discoverGateway(signal, router.address()))).toBe(
    'http://127.0.0.1:5000/root.xml',
  );
});
