import { mkdtemp, rm } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backend, deadAddress, echoing, rawBackend, serve } from '../../test/support/backends.ts';
import { makeAuthority } from '../../test/support/certificates.ts';
import { httpClient, parseHttpUrl } from './index.ts';

const client = httpClient();
const failure = (request) =>
  request.then(
    () => expect.unreachable(),
    (error) => error,
  );

test('a request has the headers of the client and its own, and the user of its URL', async () => {
  await using server = await backend(echoing('a'));
  const own = httpClient({ headers: { 'X-A': '1', 'X-B': '1' } });
  const { text } = await own.request(`http://me:p%40ss@${server.address}/echo?q`, {
    method: 'POST',
    headers: { 'x-b': ['2', '3'], 'x-c': undefined },
    body: 'é',
  });
  const { headers, ...rest } = JSON.parse(text);
  expect(rest).toMatchObject({ method: 'POST', url: '/echo?q', body: 'é' });
  expect(headers).toMatchObject({
    'x-a': '1',
    'x-b': '2, 3',
    authorization: `Basic ${btoa('me:p@ss')}`,
  });
  expect(headers).not.toHaveProperty('x-c');
});

test('a Unix socket takes the request, whatever the host', async () => {
  const folder = await mkdtemp(path.join(os.tmpdir(), 'tsddy-'));
  const socketPath = path.join(folder, 's');
  const local = httpClient({ socketPath });
  expect((await failure(local.request('http://a/'))).message).toBe(
    `${socketPath}: the socket does not exist`,
  );
  await using _ = await backend(echoing('a'), { path: socketPath });
  expect(JSON.parse((await local.request('http://a/echo')).text).headers.host).toBe('a');
  await rm(folder, { recursive: true });
});

test('a private authority is trusted only where it is configured, and may ask for a certificate', async () => {
  const ca = await makeAuthority();
  const options = { ...(await ca.issue('localhost')), ca: ca.cert, requestCert: true };
  await using server = await serve(https.createServer(options, echoing('a')));
  const url = `https://localhost:${server.port}`;
  const { cert: chain, key } = await ca.issue('client');
  const ask = (tls) =>
    httpClient({ tls })
      .request(url)
      .then(
        ({ text }) => text,
        ({ reason }) => reason,
      );
  const keyPair = { chain, key };
  expect(await ask({ keyPair })).toMatch(/^its certificate is not signed by a trusted authority/);
  expect(await ask({ keyPair, systemRoots: false })).toMatch(/not signed by a trusted/);
  expect(await ask({ roots: [ca.cert] })).toBe('it requires a client certificate');
  expect(await ask({ roots: [ca.cert], keyPair })).toBe('a');
  expect(await ask({ roots: [ca.cert], keyPair, serverName: 'b' })).toMatch(
    /for localhost, not for b/,
  );
  expect(await ask({ insecureSkipVerify: true, keyPair })).toBe('a');
});

test('the proxy variables are heeded: plain requests are handed over, and the others tunnelled', async () => {
  const ca = await makeAuthority();
  await using target = await serve(https.createServer(await ca.issue('app.test'), echoing('a')));
  await using proxy = await backend(echoing('proxy'));
  proxy.server.on('connect', ({ url }, socket) => {
    if (url !== 'app.test:443') return socket.end('HTTP/1.1 403 No\r\n\r\n');
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    socket.pipe(net.connect(target.port, '127.0.0.1').on('error', () => {})).pipe(socket);
  });
  onTestFinished(() => void vi.unstubAllEnvs());
  for (const name of ['HTTP_PROXY', 'HTTPS_PROXY']) vi.stubEnv(name, `u:p@${proxy.address}`);
  vi.stubEnv('NO_PROXY', 'none.test');
  const own = httpClient({ tls: { roots: [ca.cert] } });
  expect(JSON.parse((await own.request('http://app.test/echo')).text)).toMatchObject({
    url: 'http://app.test/echo',
    headers: { host: 'app.test', 'proxy-authorization': `Basic ${btoa('u:p')}` },
  });
  expect((await own.request('https://app.test/')).text).toBe('a');
  expect((await failure(own.request('https://app.test:444/'))).reason).toBe(
    `the forward proxy ${proxy.address}: it answered 403`,
  );
});

test('failures are told in plain words, without the secrets of the URL', async () => {
  await using plain = await rawBackend((socket) => socket.end('SSH-2.0-OpenSSH\r\n'));
  const dead = await deadAddress();
  expect(await failure(client.request(`http://u:secret@${dead}/secret?secret`))).toMatchObject({
    message: `http://${dead}: the connection was refused`,
    sent: false,
  });
  const reasonOf = async (url) => (await failure(client.request(url))).reason;
  expect(await reasonOf(`https://${plain.address}`)).toBe('the port does not speak TLS');
  expect(await reasonOf(`http://${plain.address}`)).toBe('the answer is not valid HTTP');
  expect(() => parseHttpUrl('ftp://u:secret@a/b?secret')).toThrow('"ftp://a/b" is not a URL');
});

test('the deadline covers a handshake and a body that never end, and an abort gives its reason', async () => {
  await using silent = await rawBackend(() => {});
  await using endless = await backend((_, response) => response.write('a'));
  for (const url of [`https://${silent.address}`, `http://${endless.address}`]) {
    await expect(client.request(url, { timeout: 50 })).rejects.toThrow('no answer within 50ms');
  }
  const stop = new AbortController();
  endless.server.on('request', () => stop.abort('enough'));
  const { signal } = stop;
  expect(await failure(client.request(`http://${endless.address}`, { signal }))).toBe('enough');
  await expect.poll(() => endless.sockets.size).toBe(0);
});

test('an answer may be as large as the cap and no larger', async () => {
  await using server = await backend((_, response) => response.end('12345'));
  const get = (maxBytes) => client.request(`http://${server.address}`, { maxBytes, retries: 2 });
  expect((await get(5)).text).toBe('12345');
  await expect(get(4)).rejects.toThrow('the answer is larger than 4 bytes');
});

test('redirects are followed on request, and credentials stay with their origin', async () => {
  await using other = await backend(echoing('other'));
  await using server = await backend(({ url }, response) => {
    const location = url === '/loop' ? url : `http://${other.address}/echo`;
    response.writeHead(Number(url.slice(1)) || 302, { location }).end();
  });
  const post = (target, redirects) =>
    client.request(`http://u:p@${server.address}${target}`, {
      method: 'POST',
      body: 'a',
      redirects,
    });
  expect((await post('/302')).status).toBe(302);
  expect(JSON.parse((await post('/303', 1)).text)).toMatchObject({ method: 'GET', body: '' });
  const kept = JSON.parse((await post('/307', 1)).text);
  expect(kept).toMatchObject({ method: 'POST', body: 'a' });
  expect(kept.headers).not.toHaveProperty('authorization');
  await expect(post('/loop', 3)).rejects.toThrow('more than 3 redirects');
});

test.for([
  ['GET', 500, {}, 3],
  ['GET', 'cut', {}, 3],
  ['GET', 501, {}, 1],
  ['GET', 404, {}, 1],
  ['GET', 503, { idempotent: false }, 1],
  ['POST', 429, {}, 3],
  ['POST', 500, {}, 1],
  ['POST', 503, {}, 1],
  ['POST', 'cut', {}, 1],
  ['POST', 'cut', { idempotent: true }, 3],
  ['POST', 400, { isBusy: ({ status }) => status === 400 }, 3],
])('%s that meets %s with %o is sent %i times', async ([method, fault, options, times]) => {
  let seen = 0;
  await using server = await backend((request, response) => {
    seen++;
    if (fault === 'cut') request.socket.destroy();
    else response.writeHead(fault).end();
  });
  const request = { method, retries: 2, retryDelay: 1, ...options };
  await client.request(`http://${server.address}`, request).catch(() => {});
  expect(seen).toBe(times);
});

test('a POST that never left is repeated until the server is there', async () => {
  const address = await deadAddress();
  const request = { method: 'POST', retries: 1000, retryDelay: 5, maxRetryDelay: 20 };
  const answer = client.request(`http://${address}`, request);
  await failure(client.request(`http://${address}`));
  await using _ = await serve(http.createServer(echoing('late')), {
    port: Number(address.split(':')[1]),
  });
  expect((await answer).text).toBe('late');
});

test('Retry-After replaces the pause, and one that is too long makes the answer final', async () => {
  const waits = ['0', new Date(0).toUTCString(), '3600'];
  await using server = await backend((_, response) =>
    response.writeHead(429, { 'retry-after': waits.shift() ?? 'none' }).end(),
  );
  const request = { retries: 9, retryDelay: 600_000 };
  const { headers } = await client.request(`http://${server.address}`, request);
  expect(headers['retry-after']).toBe('3600');
});

test('a streamed body arrives as it is sent and has no limit, while a refusal is read whole', async () => {
  let feed;
  await using server = await backend((request, response) => {
    if (request.url === '/refused') response.writeHead(403).end('no');
    else (feed = response).write('first');
  });
  let seen = '';
  const stream = (status) => (status === 200 ? (chunk) => void (seen += chunk) : undefined);
  const options = { stream, maxBytes: 4, timeout: 0 };
  const answer = client.request(`http://${server.address}/`, options);
  await expect.poll(() => seen).toBe('first');
  feed.end(' second');
  expect([(await answer).text, seen]).toEqual(['', 'first second']);
  expect((await client.request(`http://${server.address}/refused`, options)).text).toBe('no');
});
