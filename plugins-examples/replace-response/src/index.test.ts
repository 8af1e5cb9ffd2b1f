import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { runInNewContext } from 'node:vm';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { compilePattern } from 'tsddy/sdk';
import { startServer } from 'tsddy/testing';
import { describe, expect, test } from 'vitest';
import { backend } from '../../../test/support/backends.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import cache from '../../cache/src/index.ts';
import plugin from './index.ts';
import { replaceInStream, replaceInWhole } from './replace.ts';
import { decode, encode } from './text.ts';

const serve = (site, files) =>
  startServer(`:{$PORT} {\nroot {$DIR}\n${site.replaceAll(' ; ', '\n')}\n}`, {
    plugins: [plugin],
    files,
  });

function streamed(bytes, sizes, rules) {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += chunks.at(-1).length) {
    chunks.push(bytes.subarray(at, at + sizes[chunks.length % sizes.length]));
  }
  return buffer(replaceInStream(Readable.from(chunks), rules));
}

describe('the syntax', () => {
  const { handler, refusal } = adapterWith(plugin.modules);

  test("gives the JSON of Caddy's module", async () => {
    expect(await handler('replace Foo Bar')).toEqual({
      handler: 'replace_response',
      replacements: [{ search: 'Foo', replace: 'Bar' }],
    });
    const block =
      'A "" ; re "\\s+(b)" " $1" ; match { ; header Content-Type text/* ; status 2xx ; }';
    expect(await handler(`replace stream { ; ${block} ; }`)).toEqual({
      handler: 'replace_response',
      stream: true,
      replacements: [
        { search: 'A', replace: '' },
        { search_regexp: '\\s+(b)', replace: ' $1' },
      ],
      match: { headers: { 'Content-Type': ['text/*'] }, status_code: [2] },
    });
  });

  test('names what is wrong', async () => {
    expect(await refusal(':80 { ; replace Foo ; }')).toMatch(/Caddyfile:2.*replacement/);
    expect(await refusal(':80 { ; replace a b c ; }')).toMatch(/"c"/);
    await expect(serve('replace stream')).rejects.toThrow('nothing to replace');
    await expect(serve('replace re "(?=a)" b')).rejects.toThrow("Go's syntax");
    await expect(serve('replace "" b')).rejects.toThrow('either "search"');
  });
});

describe('wherever the chunks end', () => {
  const unit = fc.constantFrom('a', 'b', 'ab', ' ', '\n', 'é', '😀');
  const sizes = fc.array(
    fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 900, max: 5000 })),
    { minLength: 1 },
  );

  test('text is replaced as in the whole', async () => {
    const word = fc.string({ unit, minLength: 1, maxLength: 3 });
    const property = fc.asyncProperty(
      fc.string({ unit, maxLength: 60 }),
      word,
      word,
      sizes,
      async (text, search, replacement, each) => {
        const result = await streamed(Buffer.from(text), each, [{ search, replacement }]);
        expect(String(result)).toBe(text.replaceAll(search, replacement));
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  test.for(['^a', '(?m)^b', 'b$', '\\bab\\b', 'a*', 'a(.)b', '(?s)😀.{0,9}é'])(
    'so is %s',
    async (source) => {
      const search = await compilePattern(source);
      const property = fc.asyncProperty(
        fc.string({ unit, minLength: 8, maxLength: 40 }),
        sizes,
        async (part, each) => {
          const text = `${part} `.repeat(Math.ceil(7000 / part.length)) + part;
          const result = await streamed(
            Buffer.from(text),
            [...each, 700],
            [{ search, replacement: '<$1>' }],
          );
          expect(String(result)).toBe(search.replaceAll(text, '<$1>'));
        },
      );
      await fc.assert(property, { seed: 1, numRuns: 6 });
    },
  );

  test('bytes that are no UTF-8 stay as they are', async () => {
    const rules = [{ search: await compilePattern('(?s)(.)'), replacement: '$1' }];
    const property = fc.asyncProperty(
      fc.uint8Array({ maxLength: 200, size: 'max' }),
      sizes,
      async (array, each) => {
        const bytes = Buffer.from(array);
        expect(encode(decode(bytes))).toEqual(bytes);
        expect(await streamed(bytes, each, rules)).toEqual(bytes);
        expect(await replaceInWhole(bytes, rules)).toEqual(bytes);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 50 });
  });
});

describe.each(['', 'stream'])('replace %s', (mode) => {
  test("applies its rules in order, with Go's groups and with placeholders", async () => {
    const rules = 'Foo Bar ; re "(?P<word>Bar) (\\d+)" "${2}x $word$$ {query.v}" ; {query.s} found';
    await using server = await serve(`replace ${mode} { ; ${rules} ; } ; respond "Foo 12 end"`);
    expect((await server.send('/?v=$1{env.HOME}&s=end')).text).toBe('12x Bar$ $1{env.HOME} found');
    expect((await server.send('/')).text).toBe('12x Bar$  end');
  });

  test("keeps a client's text from becoming markup", async () => {
    const files = {
      'a.html': '<p>NAME</p>',
      'a.json': '"NAME"',
      'a.txt': 'NAME',
      'a.js': "['NAME', `NAME`]",
    };
    await using server = await serve(`replace ${mode} { ; NAME {query.n} ; } ; file_server`, files);
    const get = async (name) => (await server.send(`/${name}?n=%3Cb%3E%22`)).text;
    expect(await get('a.html')).toBe('<p>&#60;b&#62;&#34;</p>');
    expect(JSON.parse(await get('a.json'))).toBe('<b>"');
    expect(await get('a.txt')).toBe('<b>"');
    const sly = "'`${1}\\\n";
    const script = await server.send(`/a.js?n=${encodeURIComponent(sly)}`);
    expect(runInNewContext(script.text)).toEqual([sly, sly]);
  });

  test('changes only what matches, and leaves the ranges of the rest', async () => {
    const match = 'match { ; header Content-Type text/html* ; }';
    const files = { 'a.html': 'Foo Foo', 'a.txt': 'Foo Foo' };
    await using server = await serve(
      `replace ${mode} { ; ${match} ; Foo Longer ; } ; file_server`,
      files,
    );
    const headers = { range: 'bytes=0-2' };
    expect(await server.send('/a.txt', { headers })).toMatchObject({ status: 206, text: 'Foo' });
    expect(await server.send('/a.html', { headers })).toMatchObject({
      status: 200,
      text: 'Longer Longer',
    });
  });

  test('does not refuse a range by the length of the old body', async () => {
    await using server = await serve(`replace ${mode} { ; a longer ; } ; file_server`, {
      'a.txt': 'a',
    });
    const reply = await server.send('/a.txt', { headers: { range: 'bytes=3-' } });
    expect([reply.status, reply.headers['content-range'], reply.text]).toEqual([
      200,
      undefined,
      'longer',
    ]);
  });

  test('reads a compressed body, and runs behind encode', async () => {
    await using peer = await backend((_, response) => {
      response.writeHead(200, { 'content-type': 'text/html', 'content-encoding': 'gzip' });
      response.end(gzipSync('Foo '.repeat(500)));
    });
    await using server = await serve(
      `reverse_proxy ${peer.address} ; replace ${mode} { ; Foo Bar ; } ; encode gzip`,
    );
    const { body } = await server.send('/', { headers: { 'accept-encoding': 'gzip' } });
    expect(String(gunzipSync(body))).toBe('Bar '.repeat(500));
  });

  test('sends each event of an event stream at once', async () => {
    await using peer = await backend((_, response) => {
      response.writeHead(200, { 'content-type': 'text/event-stream' }).write('data: Foo 1\n\n');
    });
    await using server = await serve(
      `replace ${mode} { ; Foo Bar ; re \\d+ N ; } ; reverse_proxy ${peer.address}`,
    );
    const [response] = await once(http.get(`http://127.0.0.1:${server.port}`), 'response');
    expect(String(await once(response, 'data'))).toBe('data: Bar N\n\n');
    response.destroy();
  });
});

test('a buffered body has its own length and ETag, and a match may be of any length', async () => {
  const files = { 'a.html': `a<script>${'x'.repeat(20_000)}</script>b` };
  await using server = await serve('replace re "(?s)<script>.*?</script>" "" ; file_server', files);
  const { text, headers } = await server.send('/a.html');
  expect([text, headers['content-length']]).toEqual(['ab', '2']);
  const again = await server.send('/a.html', { headers: { 'if-none-match': headers.etag } });
  expect(again.status).toBe(304);
});

test('behind a cache, a range is repeated past the cache', async () => {
  let held;
  await using peer = await backend(({ headers }, response) => {
    if (headers.range) held = response;
    else response.end('Foo');
  });
  const site = `:{$PORT} {\ncache\nreplace Foo Bar\nreverse_proxy ${peer.address}\n}`;
  await using server = await startServer(site, { plugins: [plugin, cache] });
  const ranged = server.send('/', { headers: { range: 'bytes=0-0' } });
  await expect.poll(() => held).toBeDefined();
  await server.send('/');
  held.writeHead(206, { 'content-range': 'bytes 0-0/3' }).end('F');
  expect(await ranged).toMatchObject({ status: 200, text: 'Bar' });
});

test('a body that is too long to buffer is streamed', async () => {
  const filler = 'x'.repeat(9 * 2 ** 20);
  await using server = await serve('replace Foo Bar ; file_server', { 'a.txt': `Foo${filler}Foo` });
  const { text } = await server.send('/a.txt');
  expect(text === `Bar${filler}Bar`).toBe(true);
});
