import { createHash, randomBytes } from 'node:crypto';
import { symlink } from 'node:fs/promises';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startServer } from '../../../../../../test/kit/index.ts';
import { echoed, logged, proxySite, rawBackend } from '../../../../../../test/support/backends.ts';
import { phpFpm } from '../../../../../../test/support/daemons.ts';
import { lacks } from '../../../../../../test/support/tools.ts';
import { splitScript } from './environment.ts';
import { RecordReader, RecordType, stdinRecords } from './records.ts';
import { ScriptOutput } from './script-output.ts';

const md5 = (bytes) => createHash('md5').update(bytes).digest('hex');

describe.skipIf(lacks('php-fpm'))('with php-fpm', () => {
  const dump = `<?php echo json_encode($_SERVER + ['md5' => md5(file_get_contents('php://input')), 'post' => $_POST,
    'files' => array_map(fn ($file) => md5_file($file['tmp_name']), $_FILES)]);`;
  let php, root, server;
  const siteOf = (options = '') =>
    `:{$PORT} {\nroot ${root}\nphp_fastcgi ${php.address} {\n${options}\n}\nfile_server\n}`;
  beforeAll(async () => {
    php = await phpFpm({
      'www/index.php': dump,
      'www/blog/index.php': dump,
      'www/é.php': dump,
      'www/style.css': 'body {}',
      'www/moved.php': `<?php setcookie('a', '1'); setcookie('b', '2'); header('Location: /there', true, 303);`,
      'www/big.php': `<?php echo str_repeat('x', 3000000);`,
      'www/noisy.php': `<?php error_log('something is off'); http_response_code(500);`,
      'www/created.php': `<?php header('Location: /users/1', true, 200); echo 'user';`,
      'www/extra.php': `<?php header("Content-Length: $_GET[n]"); echo str_repeat('x', $_GET['n']), "\\n";`,
      'www/chunks.php': `<?php header('Transfer-Encoding: chunked'); echo "3\\r\\none\\r\\n0\\r\\n\\r\\n";`,
      'www/slow.php': '<?php usleep(500000);',
    });
    root = `${php.scratch.dir}/www`;
    server = await startServer(siteOf('env APP_HOST {host}\ncapture_stderr'));
  });
  afterAll(() => Promise.all([server, php].map((each) => each?.[Symbol.asyncDispose]())));

  test.for([
    ['/any/route?a=b', '/index.php', ''],
    ['/index.php/more/path', '/index.php', '/more/path'],
    ['/blog/', '/blog/index.php', ''],
    ['/%C3%A9.php/%C4%B0', '/é.php', '/İ'],
  ])('%s runs %s', async ([uri, script, info]) => {
    const seen = await echoed(server, uri);
    expect(seen).toMatchObject({
      REQUEST_URI: uri,
      SCRIPT_NAME: script,
      SCRIPT_FILENAME: root + script,
      DOCUMENT_ROOT: root,
    });
    expect(seen.PATH_INFO).toBe(info);
  });

  test('files are left to the file server, and a folder gets its slash', async () => {
    expect((await server.send('/style.css')).text).toBe('body {}');
    expect(await server.send('/blog?a')).toMatchObject({
      status: 308,
      headers: { location: '/blog/?a' },
    });
  });

  test('the script sees the request and env, and never HTTP_PROXY', async () => {
    const headers = {
      host: 'site.test:81',
      Proxy: 'evil.test',
      'X-Twice': ['1', '2'],
      X_Twice: '3',
      'X-Long': 'y'.repeat(9000),
    };
    const seen = await echoed(server, '/?q=1', { headers });
    expect(seen).toMatchObject({
      APP_HOST: 'site.test',
      HTTP_HOST: 'site.test:81',
      HTTP_X_LONG: headers['X-Long'],
      HTTP_X_TWICE: '1, 2',
      QUERY_STRING: 'q=1',
      REMOTE_ADDR: '127.0.0.1',
      SERVER_NAME: 'site.test',
      SERVER_PORT: '81',
    });
    expect(seen).not.toHaveProperty('HTTP_PROXY');
  });

  test.for([
    [10, {}],
    [2_000_000, {}],
    [10, { 'Transfer-Encoding': 'chunked' }],
    [2_000_000, { 'Transfer-Encoding': 'chunked' }],
  ])('a body of %i bytes arrives whole with %j', async ([size, headers]) => {
    const body = randomBytes(size);
    expect(await echoed(server, '/', { method: 'PUT', headers, body })).toMatchObject({
      md5: md5(body),
      CONTENT_LENGTH: `${size}`,
    });
  });

  test('a form with an upload arrives', async () => {
    const [body, bytes] = [new FormData(), randomBytes(200_000)];
    body.set('name', 'ada');
    body.set('photo', new Blob([bytes]));
    const seen = await (
      await fetch(`http://127.0.0.1:${server.port}/`, { method: 'POST', body })
    ).json();
    expect(seen).toMatchObject({ post: { name: 'ada' }, files: { photo: md5(bytes) } });
  });

  test('status, headers, long output and standard error come back', async () => {
    expect(await server.send('/moved.php')).toMatchObject({
      status: 303,
      headers: { location: '/there', 'set-cookie': ['a=1', 'b=2'] },
    });
    expect((await server.send('/big.php')).body).toHaveLength(3_000_000);
    expect((await server.send('/noisy.php')).status).toBe(500);
    await expect
      .poll(() => server.logs.find(({ message }) => message === 'stderr'))
      .toMatchObject({
        level: 'error',
        fields: { body: expect.stringContaining('something is off') },
      });
  });

  test('a script may name a place with 200, write past its length, and make its own chunks', async () => {
    expect(await server.send('/created.php')).toMatchObject({ status: 200, text: 'user' });
    for (const length of [0, 5, 200_000]) {
      expect((await server.send(`/extra.php?n=${length}`)).text).toBe('x'.repeat(length));
    }
    expect((await server.send('/chunks.php')).text).toBe('one');
    expect((await server.send('/chunks.php', { method: 'HEAD' })).status).toBe(200);
  });

  test('the options change the routes, the root and the timeouts', async () => {
    await symlink(root, `${root}-link`);
    await using other = await startServer(
      siteOf(`root ${root}-link\nresolve_root_symlink\ntry_files {path} =404`),
    );
    expect((await echoed(other, '/index.php')).DOCUMENT_ROOT).toBe(root);
    expect((await other.send('/any/route')).status).toBe(404);
    await other.reload(siteOf('index off\nread_timeout 20ms'));
    expect((await other.send('/any/route')).status).toBe(404);
    expect((await other.send('/slow.php')).status).toBe(504);
  });

  test('no path leads out of the root, and health checks speak FastCGI', async () => {
    await using other = await startServer(
      proxySite(
        php.address,
        `transport fastcgi {\nroot ${root}/blog\nsplit .php\n}\nhealth_uri /index.php\nhealth_body SCRIPT_NAME`,
      ),
    );
    expect((await echoed(other, '/other.php/../%2e%2e/index.php')).SCRIPT_FILENAME).toBe(
      `${root}/blog/index.php`,
    );
    await other.reload(
      proxySite(
        php.address,
        `transport fastcgi {\nroot ${root}\nsplit .php\n}\nhealth_uri /noisy.php`,
      ),
    );
    await expect.poll(async () => (await other.send('/index.php')).status).toBe(503);
  });
});

test.for([
  ['/İİ.PHP/x', ['/İİ.PHP', '/x']],
  ['/a.p\u04BBp/b.php/c', ['/a.p\u04BBp/b.php', '/c']],
  ['/a.\u212Ahp', ['/a.\u212Ahp', '']],
])('%s is split by ASCII case alone', ([path, parts]) => {
  expect(splitScript(path, ['.php', '.khp'])).toEqual(parts);
});

test('a split that is not ASCII is refused', async () => {
  await expect(
    startServer(proxySite('127.0.0.1:1', 'transport fastcgi {\nsplit .pħp\n}')),
  ).rejects.toThrow('ASCII');
});

test('a path with NUL gets 400 before any back end is asked', async () => {
  await using peer = await rawBackend(() => {});
  await using server = await startServer(
    proxySite(peer.address, 'transport fastcgi\nlb_retries 2'),
  );
  expect([(await server.send('/a.txt%00.php')).status, peer.connections]).toEqual([400, 0]);
});

test('a back end that does not speak FastCGI gives 502, and one that dies has the response cut', async () => {
  const output = (text) => stdinRecords(Buffer.from(text)).fill(RecordType.stdout, 1, 2);
  const answers = [
    'HTTP/1.1 400 Bad Request\r\n\r\n',
    output('no headers\n\n'),
    output('Status: x\n\n'),
    '',
    output('X: y\n\nhalf'),
  ];
  await using peer = await rawBackend((socket) => socket.end(answers.shift()));
  await using server = await startServer(proxySite(peer.address, 'transport fastcgi'));
  while (answers.length > 1) expect((await server.send('/')).status).toBe(502);
  await expect(server.send('/')).rejects.toThrow('aborted');
  expect(logged(server, 'error')).toEqual(Array(5).fill(expect.stringContaining(peer.address)));
});

describe('the slips of a script', () => {
  const record = (type, text = '') => stdinRecords(Buffer.from(text, 'latin1')).fill(type, 1, 2);
  const [CLOSE, END] = [record(RecordType.stdout), record(RecordType.end, '\0'.repeat(8))];
  const CHUNKED = 'Transfer-Encoding: chunked\r\n\r\n';
  let peer, server, answer;
  beforeAll(async () => {
    peer = await rawBackend((socket) => socket.end(answer));
    server = await startServer(proxySite(peer.address, 'transport fastcgi'));
  });
  afterAll(() => Promise.all([server, peer].map((each) => each?.[Symbol.asyncDispose]())));
  function outcome(output, ending = [CLOSE, END]) {
    answer = Buffer.concat([record(RecordType.stdout, output), ...ending]);
    return server.send('/').then(
      ({ status, text }) => `${status} ${text}`,
      () => 'cut',
    );
  }

  test.for([
    ['\r\nbody', '200 body'],
    ['Status: 404 No', '404 '],
    ['Status:\n\nx', '200 x'],
    ['Status: 103\n\nx', '200 x'],
    ['Status: 404 \xe2\x80\xa8\nStatus: 500\n\nx', '404 x'],
    ['Status: 204\n\nx', '204 '],
    ['Content-Length: many\n\nabc', '200 abc'],
    ['Content-Length: 3\nContent-Length: 3\n\nabcd', '200 abc'],
    ['Content-Length: 3\nContent-Length: 4\n\nabcde', '200 abcde'],
    ['Content-Length: 5\n\nabc', 'cut'],
    [`Content-Length: 1\n${CHUNKED}3;x\r\nabc\r\n0\r\nT: 1\r\n\r\n`, '200 abc'],
    [`${CHUNKED}3\r\nabc\r\n0\r\n`, '200 abc'],
    [`${CHUNKED}{"relayed":true}`, '200 {"relayed":true}'],
    [`${CHUNKED}42`, '200 42'],
    [`${CHUNKED}3\r\nabc\r\n`, 'cut'],
    [`${CHUNKED}3\r\nabcd\r\n0\r\n\r\n`, 'cut'],
    ['', '502 '],
  ])('%j gives %j', async ([output, want]) => {
    expect(await outcome(output)).toBe(want);
  });

  test('a back end may leave out its last record once the response is known to be whole', async () => {
    expect(await outcome('\nx', [CLOSE])).toBe('200 x');
    expect(await outcome('Content-Length: 1\n\nx', [])).toBe('200 x');
    expect(await outcome('\nx', [record(RecordType.end)])).toBe('200 x');
    expect(await outcome('\nx', [])).toBe('cut');
  });
});

describe('the readers', () => {
  const seeded = { seed: 5, numRuns: 300 };
  const pieces = (bytes, size) =>
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, i) =>
      Buffer.from(bytes.subarray(i * size, (i + 1) * size)),
    );

  /** What a reader makes of the pieces: its result, or the message of a plain error. */
  function outcome(read) {
    try {
      return read();
    } catch (error) {
      if (!['Error', 'MalformedMessage'].includes(error.name)) throw error;
      return error.message.split(':')[0];
    }
  }
  const contentOf = (chunks, reader = new RecordReader()) =>
    Buffer.concat(chunks.flatMap((chunk) => [...reader.read(chunk)].map(([, piece]) => piece)));
  function responseOf(chunks) {
    const seen = { head: undefined, body: '' };
    const output = new ScriptOutput(
      {
        head: ({ status, headers }) => (seen.head = [status, ...headers]),
        data: (piece) => (seen.body += piece.toString('latin1')),
      },
      'GET',
    );
    for (const chunk of chunks) output.read(chunk);
    output.end();
    return seen;
  }

  test('give back what was written, however it is cut up', () => {
    const bytes = randomBytes(140_000);
    fc.assert(
      fc.property(fc.nat(bytes.length), fc.integer({ min: 300, max: 70_000 }), (length, size) =>
        contentOf(pieces(stdinRecords(bytes.subarray(0, length)), size)).equals(
          bytes.subarray(0, length),
        ),
      ),
      { ...seeded, numRuns: 50 },
    );
  });

  test.for([
    [
      'records',
      contentOf,
      fc.array(fc.oneof(fc.nat(3), fc.nat(255), fc.constant(1)), { size: 'medium' }),
    ],
    [
      'a response',
      responseOf,
      fc
        .array(
          fc.oneof(
            fc
              .constantFrom(
                'Status',
                'A',
                ': ',
                '\r\n',
                '\n',
                '404',
                'Transfer-Encoding: chunked\n\n',
                'Content-Length: 3\n\n',
                '1\r\nx\r\n',
                '0\r\n',
              )
              .map((text) => [...Buffer.from(text)]),
            fc.nat(255),
          ),
        )
        .map((parts) => parts.flat()),
    ],
  ])('make %s or a clean error of any bytes, however they are cut up', ([, read, arbitrary]) => {
    fc.assert(
      fc.property(arbitrary, fc.integer({ min: 1, max: 9 }), (list, size) => {
        const bytes = Buffer.from(list);
        expect(outcome(() => read(pieces(bytes, size)))).toEqual(outcome(() => read([bytes])));
      }),
      seeded,
    );
  });
});
