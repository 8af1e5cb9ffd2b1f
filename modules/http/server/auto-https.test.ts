import { expect, test } from 'vitest';
import { send, startServer } from '../../../test/kit/index.ts';
import { siteConfig, visit } from '../../../test/support/certificates.ts';

test.each([
  [{}, { redirect: 308, certificate: true }],
  [{ disable: true }, { redirect: 'closed', certificate: false }],
  [{ disable_redirects: true }, { redirect: 'closed', certificate: true }],
  [{ disable_certificates: true }, { redirect: 308, certificate: false }],
  [{ skip_certificates: ['A.localhost'] }, { redirect: 308, certificate: false }],
  [{ skip: ['a.localhost'] }, { certificate: false }],
])('automatic_https %j gives %j', async (options, expected) => {
  const config = siteConfig({ names: ['a.localhost', '*'], server: { automatic_https: options } });
  await using server = await startServer(config);
  const request = send(server.ports.PORT_HTTP, '/', { headers: { host: 'a.localhost' } });
  expect({
    redirect: await request.then(
      ({ status }) => status,
      () => 'closed',
    ),
    certificate: await visit(server.port, 'a.localhost').then(
      () => true,
      () => false,
    ),
  }).toMatchObject(expected);
});

test('a site that is written for HTTP is served there, and the others are redirected to their ports', async () => {
  await using server = await startServer(`
    http://a.localhost {
      respond plain
    }
    a.localhost, b.localhost, [::1], *.c.localhost:{$PORT} {
    }`);
  const answer = async (host) => {
    const { headers, text } = await send(server.ports.PORT_HTTP, '/x?y', { headers: { host } });
    return headers.location ?? text;
  };
  expect(
    await Promise.all(['a.localhost', 'b.localhost:80', '[::1]', 'x.c.localhost'].map(answer)),
  ).toEqual([
    'plain',
    'https://b.localhost/x?y',
    'https://[::1]/x?y',
    `https://x.c.localhost:${server.port}/x?y`,
  ]);
});

test('an international name is skipped as it is written', async () => {
  const names = ['bücher.localhost', 'küche.localhost'];
  const server = { automatic_https: { skip_certificates: [names[0]] } };
  await using site = await startServer(siteConfig({ names, server }));
  expect((await visit(site.port, 'xn--kche-0ra.localhost')).status).toBe(200);
  await expect(visit(site.port, 'xn--bcher-kva.localhost')).rejects.toThrow('internal error');
});
