// Debian's nginx and tsddy read the same config and get the same requests.
import { readFile, writeFile } from 'node:fs/promises';
import http from 'node:http';
import https from 'node:https';
import { once } from 'node:events';
import path from 'node:path';
import { text } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { send } from '../../../test/kit/client.ts';
import { freePort } from '../../../test/kit/ports.ts';
import { startServer } from '../../../test/kit/server.ts';
import { nginx, phpFpm, selfSigned } from '../../../test/support/daemons.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const fixture = (name) => readFile(path.join(import.meta.dirname, 'fixtures', name), 'utf8');
const config = (await fixture('sites.conf')) + (await fixture('apps.conf'));

/** Lines of the form `#> host [METHOD] /target… [Header:value]…`, one case for each target. */
const cases = [...config.matchAll(/#> (\S+) (.*)/g)].flatMap(([, host, rest]) => {
  const words = rest.split(' ');
  const method = words.find((word) => /^[A-Z]+$/.test(word)) ?? 'GET';
  const fields = words.filter((word) => /^[\w.-]+:/.test(word));
  const headers = { host, ...Object.fromEntries(fields.map((word) => word.split(/:(.*)/, 2))) };
  return words
    .filter((word) => word.startsWith('/'))
    .map((target) => [[method, host, target, ...fields].join(' '), target, { method, headers }]);
});

const FILES = `index.html a.txt A.PNG b.css no-type a%20b.txt 50%.txt docs/index.html docs/x.txt
  empty/file.txt other/start.htm errors/404.html errors/50x.html secret/key.txt one.test/index.html
  app/main.css app/uploads/evil.php`;
const SCRIPT = `<?php foreach (['SCRIPT_NAME', 'PATH_INFO', 'REQUEST_URI', 'DOCUMENT_URI', 'HTTPS',
  'REQUEST_METHOD', 'SCRIPT_FILENAME', 'SERVER_NAME', 'APP', 'HTTP_X_REAL_IP'] as $k) $r[$k] = $_SERVER[$k] ?? null;
  echo json_encode([$r, $_GET, $_POST]);`;

async function echo(request, response) {
  const { method, url, headers } = request;
  const sent = Object.entries(headers).filter(([name]) => /^(host|via|x|accept)/.test(name));
  const moved = url.includes('moved') && { Location: `http://${headers.host}/base/there` };
  response.writeHead(Number(/status=(\d+)/.exec(url)?.[1] ?? 200), {
    'Content-Type': 'application/json',
    'X-Powered-By': 'echo',
    ...moved,
  });
  response.end(JSON.stringify([method, url, sent.sort(), await text(request)]));
}

/** What must agree. The two servers word their own pages for errors and redirects differently. */
async function outcome(port, target, options) {
  const body = options.method === 'POST' ? 'field=value' : undefined;
  const type = body && { 'content-type': 'application/x-www-form-urlencoded' };
  const request = { ...options, body, headers: { ...options.headers, ...type } };
  const reply = await send(port, target, request).catch((error) => error.code);
  if (typeof reply === 'string') return reply;
  const { status, headers } = reply;
  const page = String(headers['content-encoding'] ? gunzipSync(reply.body) : reply.body);
  const isOwnPage =
    new RegExp(`(^|<title>)${status} [A-Z]`).test(page) || (status > 300 && status < 309);
  const compared = /^(x-|location|expires|cache-control|content-(encoding|type))/;
  const kept = Object.entries(headers).filter(
    ([name]) => compared.test(name) && !(isOwnPage && name.startsWith('content')),
  );
  const all = { status, ...Object.fromEntries(kept), page: isOwnPage ? '' : page };
  return JSON.parse(JSON.stringify(all).replaceAll(`:${port}`, ':PORT'));
}

describe.skipIf(lacks('nginx', 'php-fpm', 'openssl'))('answers as nginx does', () => {
  const stack = new AsyncDisposableStack();
  let theirs, ours;

  beforeAll(async () => {
    const pages = FILES.split(/\s+/).map((name) => [
      `www/${name}`,
      `The text of ${name}\n`.repeat(3),
    ]);
    const scripts = {
      'www/app/index.php': SCRIPT,
      'www/app/run.php': SCRIPT,
      'www/a b.txt': 'space',
    };
    const php = stack.use(await phpFpm({ ...Object.fromEntries(pages), ...scripts }));
    const { dir } = php.scratch;
    await writeFile(`${dir}/www/empty/file.txt.gz`, gzipSync('packed'));
    selfSigned(dir, 'app');
    const [cert, key] = await Promise.all(
      ['crt', 'key'].map((end) => readFile(`${dir}/app.${end}`)),
    );
    const backends = [
      http.createServer(echo).listen(0, '127.0.0.1'),
      https.createServer({ cert, key }, echo).listen(0, '127.0.0.1'),
      http.createServer(echo).listen({ path: `${dir}/app.sock`, writableAll: true }),
    ];
    await Promise.all(backends.map((each) => once(stack.use(each), 'listening')));
    const [backend, secure] = backends;
    const filled = config
      .replaceAll('LISTEN', 'listen 127.0.0.1:{$PORT}')
      .replaceAll('WWW', `${dir}/www`)
      .replaceAll('SOCKET', `${dir}/app.sock`)
      .replaceAll('CERTIFICATE', `${dir}/app.crt`)
      .replaceAll('SECURE', `127.0.0.1:${secure.address().port}`)
      .replaceAll('PHP', php.address)
      .replaceAll('ECHO', `127.0.0.1:${backend.address().port}`)
      .replaceAll('CLOSED', `127.0.0.1:${await freePort()}`);
    theirs = stack.use(await nginx(filled));
    ours = stack.use(await startServer({}, { plugins: [plugin] }));
    const whole = `http { ${filled.replaceAll('{$PORT}', ours.port)} }`;
    await ours.reload((await ours.host.adapt('nginx', whole, '/etc/nginx/nginx.conf')).json);
  }, 60_000);
  afterAll(() => stack.disposeAsync());

  // An expiry differs if a new second begins between the two requests.
  test.each(cases)('%s', { retry: 1 }, async (_, target, options) => {
    const expected = await outcome(theirs.port, target, options);
    expect(await outcome(ours.port, target, options)).toEqual(expected);
  });
});
