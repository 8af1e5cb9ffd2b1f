import net from 'node:net';
import { expect, test } from 'vitest';
import { formatProxyHeader } from '../../sdk/index.ts';
import { startServer } from '../../test/kit/index.ts';
import { makeAuthority, visit } from '../../test/support/certificates.ts';
import { dial, exchange } from '../../test/support/sites.ts';

const REQUEST = 'GET / HTTP/1.1\r\nHost: a.test\r\nConnection: close\r\n\r\n';
const ENDS = { remoteAddress: '192.0.2.1', remotePort: 7, localAddress: '::1', localPort: 8 };
const [V1, V2] = [1, 2].map((version) => formatProxyHeader(version, ENDS).toString('latin1'));

const caddyfile = (wrappers, address = ':{$PORT}', more = '') =>
  `{\nauto_https off\nservers {\nlistener_wrappers {\n${wrappers}\n}\n}\n}\n${address} {\n${more}\nrespond {remote_host}\n}`;

/** The client's address as the site saw it, the status of a refusal, or nothing if it was cut off. */
function outcomeOf(reply) {
  const [head, body] = reply.split('\r\n\r\n');
  return head.includes(' 200 ') ? body : (head.split(' ')[1] ?? '');
}

test.for([
  ['allow 127.0.0.0/8', '192.0.2.1', '127.0.0.1'],
  ['allow 10.0.0.0/8', '127.0.0.1', '127.0.0.1'],
  ['allow 127.0.0.0/8\ndeny 127.0.0.1/32', '', '127.0.0.1'],
  ['fallback_policy use', '192.0.2.1', '127.0.0.1'],
  ['fallback_policy reject', '', '127.0.0.1'],
  ['fallback_policy require', '192.0.2.1', ''],
  ['fallback_policy skip', '400', '127.0.0.1'],
])('with %j a header gives %j, and none gives %j', async ([options, withHeader, without]) => {
  await using server = await startServer(caddyfile(`proxy_protocol {\n${options}\n}`));
  const replies = await Promise.all(
    [V1, V2, ''].map((start) => exchange(server.port, start + REQUEST)),
  );
  expect(replies.map(outcomeOf)).toEqual([withHeader, withHeader, without]);
});

test('a header that is broken or never finished ends the connection; silence does not', async () => {
  const wrapper = 'proxy_protocol {\nfallback_policy use\ntimeout 300ms\n}';
  await using server = await startServer(caddyfile(wrapper));
  using silent = await dial(server.port);
  expect(await exchange(server.port, `PROXY TCP4 nonsense\r\n${REQUEST}`)).toBe('');
  expect(await exchange(server.port, 'PROXY TCP4')).toBe('');
  silent.write(REQUEST);
  expect(outcomeOf(await silent.closed)).toBe('127.0.0.1');
});

async function startSecure() {
  const { cert, key } = await (await makeAuthority()).issue('a.test');
  const wrappers = 'proxy_protocol {\nallow 127.0.0.1/32\n}\nhttp_redirect\ntls';
  const text = caddyfile(wrappers, 'https://a.test:{$PORT}', 'tls {$DIR}/cert {$DIR}/key');
  return startServer(text, { files: { cert, key } });
}

test('a header comes before the TLS handshake', async () => {
  await using server = await startSecure();
  const socket = net.connect(server.port, '127.0.0.1');
  await new Promise((resolve) => socket.write(V2, 'latin1', resolve));
  expect(await visit(server.port, 'a.test', { socket })).toMatchObject({ body: '192.0.2.1' });
});

test('http_redirect sends plain HTTP to HTTPS on the same port', async () => {
  await using server = await startSecure();
  const headers = { Host: `a.test:${server.port}` };
  expect(await server.send('//a?b', { method: 'POST', headers, body: 'text' })).toMatchObject({
    status: 308,
    headers: { location: `https://a.test:${server.port}//a?b` },
  });
  for (const [rest, status] of [
    ['\r\n', '400'],
    ['Host: a.test/\0\r\n\r\n', '400'],
    [`A: ${'a'.repeat(70_000)}`, '431'],
  ]) {
    expect(outcomeOf(await exchange(server.port, `GET / HTTP/1.1\r\n${rest}`))).toBe(status);
  }
});
