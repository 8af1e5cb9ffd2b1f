// HTTP/3 with clients that are not ours, and with the faults of threads.
import { hash, randomBytes, X509Certificate } from 'node:crypto';
import { readFile, rm } from 'node:fs/promises';
import { createServer } from 'node:http';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { makeAuthority } from '../support/certificates.ts';
import { connect, H3 } from '../support/engines.ts';
import { gtlsclient } from '../support/gtlsclient.ts';
import { CONFINED, root, workspace } from '../support/program.ts';
import { findTool, lacks } from '../support/tools.ts';

const LARGE = randomBytes(20e6);
const ASSETS = Array.from({ length: 250 }, (_, i) => `assets/${i}.js`);
const OPTIONS = `${CONFINED}\nadmin off\nauto_https off\nservers {\nprotocols h1 h2 h3\n}`;
const INSECURE = { tls: { rejectUnauthorized: false } };

const siteWith = (lines) =>
  `{\n${OPTIONS}\nworkers 2\n}\n:{$PORT} {\ntls localhost.crt localhost.key\n${lines}\n}`;

let pairs, keyFiles;
beforeAll(async () => {
  const authority = await makeAuthority();
  const kinds = { localhost: 'p256', rsa: 'rsa2048', client: 'p256' };
  const issue = async ([name, keyType]) => [name, await authority.issue('localhost', { keyType })];
  pairs = Object.fromEntries(await Promise.all(Object.entries(kinds).map(issue)));
  const files = Object.entries(pairs).flatMap(([name, { cert, key }]) => [
    [`${name}.crt`, cert],
    [`${name}.key`, key],
  ]);
  keyFiles = { ...Object.fromEntries(files), 'ca.pem': authority.cert };
});

describe('the binary', () => {
  let space, server;
  beforeAll(async () => {
    space = await workspace({
      ...keyFiles,
      ...Object.fromEntries(
        ASSETS.map((name, i) => [`www/${name}`, `sum += ${i}; // ${'x'.repeat(i * 100)}`]),
      ),
      'www/index.html': `<script>sum = 0</script>${ASSETS.map((name) => `<script async src="${name}"></script>`).join('')}`,
      'www/large': LARGE,
      'got/.keep': '',
      Caddyfile: `{\n${OPTIONS}\n}
        (site) {
          root www
          respond /about "{http.request.proto} {tls_cipher} resumed={http.request.tls.resumed}"
          reverse_proxy /echo 127.0.0.1:{$PORT_ECHO}
          file_server
        }
        localhost:{$PORT} {\ntls localhost.crt localhost.key\nimport site\n}
        localhost:{$PORT_RSA} {\ntls rsa.crt rsa.key\nimport site\n}
        localhost:{$PORT_GUARDED} {
          tls localhost.crt localhost.key {\nclient_auth {\ntrust_pool file ca.pem\n}\n}
          import site
        }`,
    });
    const digest = async (request, response) =>
      response.end(hash('sha1', Buffer.concat(await Array.fromAsync(request))));
    const backend = createServer(digest).listen(space.ports.PORT_ECHO, '127.0.0.1');
    server = await space.serve();
    await expect(
      space.send('/about', { tls: { ...INSECURE.tls, servername: 'localhost' } }),
    ).resolves.toBeDefined();
    return () => backend.close();
  });
  afterAll(() => space[Symbol.asyncDispose]());

  describe.skipIf(lacks('gtlsclient'))('with ngtcp2', () => {
    const inSpace = (name) => path.join(space.dir, name);
    async function fetched(target, flags = [], port = 'PORT') {
      const file = inSpace(`got${target}`);
      await rm(file, { force: true });
      const all = ['-q', '--download', inSpace('got'), '--timeout=60s', ...flags];
      await gtlsclient(space.ports[port], target, all);
      return readFile(file).catch(() => Buffer.alloc(0));
    }
    const LOSS = ['-r', '0.02', '-t', '0.02'];

    test.for([
      ['a clean link', []],
      ['2% loss', LOSS],
    ])('20 MB go each way over %s', async ([, flags]) => {
      expect(hash('sha1', await fetched('/large', flags))).toBe(hash('sha1', LARGE));
      const upload = ['-m', 'POST', '-d', inSpace('www/large'), ...flags];
      expect(String(await fetched('/echo', upload))).toBe(hash('sha1', LARGE));
    });

    test.for([
      [
        'a NAT that rebinds',
        ['--change-local-addr=10ms', '--nat-rebinding', '--delay-stream=20ms'],
      ],
      ['a move to another port', ['--change-local-addr=10ms']],
      ['a key update', ['--key-update=10ms']],
    ])('a download survives %s', async ([, flags]) => {
      expect(hash('sha1', await fetched('/large', flags))).toBe(hash('sha1', LARGE));
    });

    test.for(['AES-128-GCM', 'AES-256-GCM', 'CHACHA20-POLY1305'])(
      '%s is spoken',
      async (cipher) => {
        const flags = [`--ciphers=NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+${cipher}`];
        expect(String(await fetched('/about', flags))).toMatch(
          `HTTP/3.0 TLS_${cipher.replaceAll('-', '_')}`,
        );
      },
    );

    test.for([
      ['an unknown version', ['-v', '0x1a2a3a4a', '--preferred-versions=0x1'], 'PORT'],
      [
        'a key share that is not ours',
        ['--groups=-GROUP-ALL:+GROUP-FFDHE2048:+GROUP-SECP384R1'],
        'PORT',
      ],
      ['an RSA certificate', [], 'PORT_RSA'],
    ])('a handshake succeeds with %s', async ([, flags, port]) => {
      expect(String(await fetched('/about', flags, port))).toMatch('HTTP/3.0');
    });

    test('a session is resumed under its own policy, and opens no other', async () => {
      const session = (name) => [
        '--session-file',
        inSpace(`${name}.session`),
        '--tp-file',
        inSpace('tp'),
      ];
      const certificate = ['--cert', inSpace('client.crt'), '--key', inSpace('client.key')];
      const about = async (...args) => String(await fetched('/about', ...args));
      expect(await about(session('open'))).toMatch('resumed=false');
      expect(await about(session('open'))).toMatch('resumed=true');
      expect(await about(session('open'), 'PORT_GUARDED')).toBe('');
      expect(await about([...session('own'), ...certificate], 'PORT_GUARDED')).toMatch(
        'resumed=false',
      );
      expect(await about(session('own'), 'PORT_GUARDED')).toMatch('resumed=true');
    });
  });

  test.skipIf(lacks('chromium'))(
    'Chromium loads a page with many assets, and uploads',
    async () => {
      const key = new X509Certificate(pairs.localhost.cert).publicKey.export({
        type: 'spki',
        format: 'der',
      });
      const args = [
        '--host-resolver-rules=MAP localhost 127.0.0.1, MAP * ~NOTFOUND',
        `--origin-to-force-quic-on=localhost:${space.port}`,
        `--ignore-certificate-errors-spki-list=${hash('sha256', key, 'base64')}`,
      ];
      await using browser = await chromium.launch({ executablePath: findTool('chromium'), args });
      const page = await browser.newPage();
      await page.goto(`https://localhost:${space.port}/`);
      const protocols =
        '[...new Set(performance.getEntries().flatMap((each) => each.nextHopProtocol || []))]';
      expect([await page.evaluate('sum'), await page.evaluate(protocols)]).toEqual([
        (249 * 250) / 2,
        ['h3'],
      ]);
      const upload =
        "fetch('/echo', { method: 'POST', body: 'abcde'.repeat(1e6) }).then((reply) => reply.text())";
      expect(await page.evaluate(upload)).toBe(hash('sha1', 'abcde'.repeat(1e6)));
    },
  );

  test('an upgrade lets a download finish, while new clients go to the new process', async () => {
    await using own = await workspace({
      ...keyFiles,
      'www/large': LARGE,
      Caddyfile: siteWith('root www\nfile_server'),
    });
    const { child, logs } = await own.serve();
    using client = await connect(H3, own.port);
    const { end, head, reply } = client.open('/large');
    end();
    await head;
    child.kill('SIGUSR2');
    await client.quic.goAway;
    using next = await connect(H3, own.port);
    expect((await next.send('/large', { method: 'HEAD' })).status).toBe(200);
    expect(hash('sha1', (await reply()).body)).toBe(hash('sha1', LARGE));
    client[Symbol.dispose]();
    expect((await next.send('/large', { method: 'HEAD' })).status).toBe(200);
    expect(logs().filter(({ level }) => level === 'error')).toEqual([]);
  });

  test('a stop lets a download finish, and nothing has gone wrong until then', async () => {
    using client = await connect(H3, space.port);
    const { end, head, reply } = client.open('/large');
    end();
    await head;
    server.child.kill('SIGTERM');
    await client.quic.goAway;
    expect(hash('sha1', (await reply()).body)).toBe(hash('sha1', LARGE));
    client[Symbol.dispose]();
    expect([await server.exited, server.logs().filter(({ level }) => level === 'error')]).toEqual([
      0,
      [],
    ]);
  });
});

describe('with workers that fail', () => {
  const program = [process.execPath, path.join(root, 'test/support/threaded.ts')];
  const Caddyfile = siteWith('probe');

  test('new clients go to one that answers, and those of one that has died are told', async () => {
    await using space = await workspace({ ...keyFiles, Caddyfile }, { program });
    const server = await space.serve();
    using stack = new DisposableStack();
    async function visit() {
      const client = stack.use(await connect(H3, space.port));
      return { client, thread: (await client.send('/thread')).text };
    }
    await expect.poll(() => server.stderr).toMatch('serving initial');
    const [first, second] = [await visit(), await visit()];
    expect([first.thread, second.thread].sort()).toEqual(['1', '2']);

    const napping = first.client.send('/nap');
    await expect.poll(() => server.stderr).toMatch('blocking');
    expect([(await visit()).thread, (await visit()).thread]).toEqual([
      second.thread,
      second.thread,
    ]);
    await napping;

    await expect(first.client.send('/exit')).rejects.toThrow('aborted');
    expect((await second.client.send('/thread')).text).toBe(second.thread);
    await expect.poll(async () => (await visit()).thread).toBe(first.thread);
  });
});
