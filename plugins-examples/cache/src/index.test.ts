import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { text as textOf } from 'node:stream/consumers';
import { gunzipSync } from 'node:zlib';
import bcrypt from 'bcryptjs';
import { ByteCollector } from 'tsddy/sdk';
import { startServer } from 'tsddy/testing';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { backend, rawClient } from '../../../test/support/backends.ts';
import { adapterWith } from '../../../test/support/caddyfile.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const plugins = [plugin];
const FRESH = { 'cache-control': 'max-age=60' };
const PUBLIC = { 'cache-control': 'public, max-age=60' };

/**
 * A cache in front of a back end. `answer` gives the headers of a response, whose body is then the
 * number of the request, or else answers by itself.
 */
async function cached(answer, site = 'cache', globals = '') {
  const seen = [];
  const peer = await backend((request, response) => {
    seen.push(request);
    const number = seen.length;
    const { status = 200, ...headers } =
      typeof answer === 'function' ? (answer(request, response, number) ?? { status: 0 }) : answer;
    if (status > 0)
      response
        .writeHead(status, { date: new Date().toUTCString(), ...headers })
        .end(String(number));
  });
  const config =
    `{\n${globals}\n}\n:{$PORT} {\n${site.replaceAll('PEER', peer.address)}\nreverse_proxy ${peer.address}\n}`.replaceAll(
      ' ; ',
      '\n',
    );
  const server = await startServer(config, { plugins });
  const get = (headers = {}, target = '/', more = {}) => server.send(target, { headers, ...more });
  return {
    server,
    seen,
    get,
    /** The bodies for requests with these headers, one after the other. */
    bodies: (...all) => Array.fromAsync(all, async (headers) => (await get(headers)).text),
    [Symbol.asyncDispose]: () => peer[Symbol.asyncDispose]().then(server.stop),
  };
}

function later(seconds) {
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ['Date'] });
  vi.setSystemTime(Date.now() + seconds * 1000);
}
afterEach(() => void vi.useRealTimers());

describe('what is kept', () => {
  test('a second request is a hit, with its age, until the response is stale', async () => {
    later(0);
    await using site = await cached({ ...FRESH, 'x-app': 'é' });
    const key = `key="GET-http-localhost:${site.server.port}-/"`;
    const miss = await site.get();
    expect(miss.headers['cache-status']).toBe(`tsddy; fwd=uri-miss; stored; ${key}`);
    later(10);
    expect((await site.get()).headers).toEqual({
      ...miss.headers,
      'transfer-encoding': undefined,
      'content-length': '1',
      age: '10',
      'cache-status': `tsddy; hit; ttl=50; ${key}`,
    });
    later(51);
    expect(await site.bodies({}, {})).toEqual(['2', '2']);
  });

  test.for([
    [{}, true],
    [{ status: 404 }, true],
    [{ 'cache-control': 'max-age=60, must-revalidate' }, true],
    [{ 'cache-control': 'x="no-store, private", max-age="60"' }, true],
    [{ 'cache-control': 'max-age=0, s-maxage=60' }, true],
    [{ 'cache-control': 'no-store', 'cdn-cache-control': 'max-age=60' }, true],
    [{ 'cache-control': 'no-store', 'cdn-cache-control': 'max-age=60, &' }, false],
    [{ ...FRESH, 'cdn-cache-control': 'private="a"' }, false],
    [{ status: 302, ...FRESH }, true],
    [{ status: 302 }, false],
    [{ status: 500, ...FRESH }, false],
    [{ status: 403, ...FRESH }, false],
    [{ 'cache-control': 'No-Store' }, false],
    [{ 'cache-control': ['max-age=60', 'PRIVATE'] }, false],
    [{ 'cache-control': 'private', 'cdn-cache-control': 'max-age=60' }, false],
    [{ 'cache-control': 'no-cache' }, false],
    [{ 'cache-control': 'max-age=soon' }, false],
    [{ pragma: 'no-cache' }, false],
    [{ expires: '0' }, false],
    [{ ...FRESH, age: '61' }, false],
    [{ ...FRESH, vary: 'a, *' }, false],
    [{ ...PUBLIC, 'set-cookie': 'id=1' }, false],
  ])('%j is reused: %s', async ([headers, isReused]) => {
    await using site = await cached(headers);
    expect(await site.bodies({}, {})).toEqual(['1', isReused ? '1' : '2']);
  });

  test('Cache-Status says why a response is not kept, in the words of Souin', async () => {
    const answers = {
      '/private': { 'cache-control': 'private' },
      '/cookie': { 'set-cookie': 'id=1' },
      '/never': { 'cache-control': 'no-store' },
      '/refused': { status: 403 },
      '/any': { vary: '*' },
      '/long': { 'content-length': '2' },
    };
    await using site = await cached(({ url }, response) => {
      if (url !== '/long') return answers[url] ?? { vary: 'a' };
      response.writeHead(200, answers[url]).end('ab');
    }, 'cache { ; max_cacheable_body_bytes 1 ; key { ; hide ; } ; regex { ; exclude ^/api ; } ; }');
    const statusOf = async (...request) => (await site.get(...request)).headers['cache-status'];
    expect(await statusOf()).toBe('tsddy; fwd=uri-miss; stored');
    for (const [detail, ...request] of [
      ['PRIVATE-OR-AUTHENTICATED-RESPONSE', { cookie: 'id=1' }],
      ['PRIVATE-OR-AUTHENTICATED-RESPONSE', {}, '/private'],
      ['PRIVATE-OR-AUTHENTICATED-RESPONSE', {}, '/cookie'],
      ['NO-STORE-DIRECTIVE', {}, '/never'],
      ['UNCACHEABLE-STATUS-CODE', {}, '/refused'],
      ['UPSTREAM-VARY-STAR', {}, '/any'],
      ['UPSTREAM-RESPONSE-TOO-LARGE', {}, '/long'],
    ]) {
      expect(await statusOf(...request)).toBe(`tsddy; fwd=uri-miss; detail=${detail}`);
    }
    expect(await statusOf({ a: '1' })).toBe('tsddy; fwd=vary-miss; stored');
    expect(await statusOf({}, '/api')).toBe('tsddy; fwd=bypass; detail=EXCLUDED-REQUEST-URI');
    expect(await statusOf({}, '/', { method: 'POST' })).toBe(
      'tsddy; fwd=bypass; detail=UNSUPPORTED-METHOD',
    );
  });

  test('a header that frameworks take for a part of the URL spoils nothing for others', async () => {
    await using site = await cached(FRESH);
    const odd = [
      { 'x-http-method-override': 'DELETE' },
      { 'x-original-url': '/other' },
      { 'x-forwarded-port': '1' },
      { 'x-forwarded-prefix': '//other.test' },
      { forwarded: 'for=192.0.2.1;host=other.test' },
      { forwarded: 'for="x";host=other.test;by="y"' },
    ];
    const texts = await site.bodies(...odd, {}, { forwarded: 'for=192.0.2.2;host=other.test' });
    expect(texts.slice(-2)).toEqual(['7', '5']);
  });

  test('with a ttl of 0, no lifetime is guessed', async () => {
    await using site = await cached({}, 'cache { ; ttl 0 ; }', 'cache { ; ttl 1h ; }');
    expect(await site.bodies({}, {})).toEqual(['1', '2']);
  });

  test('neither a cut body nor a long one is kept', async () => {
    await using site = await cached((request, response, number) => {
      response
        .writeHead(200, FRESH)
        .write(`${number}`.repeat(2000), () =>
          number === 1 ? request.socket.destroy() : response.end(),
        );
    }, 'cache { ; max_cacheable_body_bytes 1999 ; }');
    await expect(site.get()).rejects.toThrow(/aborted|hang up/);
    expect(await site.bodies({}, {})).toEqual(['2'.repeat(2000), '3'.repeat(2000)]);
  });

  test('a short body that is cut is not kept either', async () => {
    await using site = await cached((request, response, number) => {
      if (number > 1) return FRESH;
      response.writeHead(200, FRESH).write('part', () => request.socket.destroy());
    });
    await expect(site.get()).rejects.toThrow(/aborted|hang up/);
    expect(await site.bodies({}, {})).toEqual(['2', '2']);
  });

  test('each variant is kept, and an encoded body reaches only those who take it', async () => {
    await using site = await cached({ ...FRESH, vary: 'X-Kind' });
    const kinds = ['a', 'b', 'a', '', 'b'].map((kind) => ({ 'x-kind': kind }));
    expect(await site.bodies(...kinds, {})).toEqual(['1', '2', '1', '3', '2', '4']);

    const long = 'text '.repeat(200);
    await using encoded = await cached(
      (_, response) => void response.setHeader('content-type', 'text/plain').end(long),
      'cache ; encode gzip',
    );
    for (let round = 0; round < 2; round++) {
      expect((await encoded.get()).text).toBe(long);
      expect(String(gunzipSync((await encoded.get({ 'accept-encoding': 'gzip' })).body))).toBe(
        long,
      );
    }
    expect(encoded.seen).toHaveLength(2);
  });

  test("a client's Cache-Control is heeded, unless the mode says not to", async () => {
    await using site = await cached(FRESH);
    const asking = (value) => ({ 'cache-control': value });
    expect((await site.get(asking('only-if-cached'))).status).toBe(504);
    const values = ['', 'no-store', '', 'no-cache', 'min-fresh=90', 'max-age=50'];
    expect(await site.bodies(...values.map(asking))).toEqual(['1', '2', '1', '3', '4', '4']);
    later(70);
    expect(await site.bodies(asking('max-stale=30'), asking('max-stale=5'))).toEqual(['4', '5']);

    await using deaf = await cached({ 'cache-control': 'no-store' }, 'cache { ; mode bypass ; }');
    expect(await deaf.bodies({}, asking('no-cache'))).toEqual(['1', '1']);
  });

  test('conditions, ranges and HEAD are answered from the cache', async () => {
    const body = '0123456789'.repeat(10_000);
    await using site = await cached(
      (_, response) => void response.writeHead(200, { ...FRESH, etag: '"a"' }).end(body),
    );
    await site.get();
    expect(await site.get()).toMatchObject({ text: body });
    expect(await site.get({ 'if-none-match': 'W/"a"' })).toMatchObject({
      status: 304,
      headers: { etag: '"a"' },
    });
    expect(await site.get({ range: 'bytes=2-4' })).toMatchObject({
      status: 206,
      text: '234',
      headers: { 'content-range': 'bytes 2-4/100000' },
    });
    expect(await site.get({ range: 'bytes=2-4', 'if-range': '"b"' })).toMatchObject({
      status: 200,
    });
    expect(await site.get({ range: 'bytes=100000-' })).toMatchObject({ status: 416 });
    expect(await site.get({}, '/', { method: 'HEAD' })).toMatchObject({
      headers: { 'content-length': '100000' },
    });
    expect(site.seen).toHaveLength(1);
  });

  test('the answers to HEAD, to a range and to a GET with a body are not kept', async () => {
    await using site = await cached(({ headers }) => ({
      ...FRESH,
      status: headers.range ? 206 : 200,
    }));
    await site.get({}, '/', { method: 'HEAD' });
    await site.get({ range: 'bytes=0-0' });
    await site.get({ 'content-length': '1' }, '/', { body: 'x' });
    expect(await site.bodies({}, {})).toEqual(['4', '4']);
  });

  test('an unsafe request invalidates every variant of its URL and of its Location', async () => {
    await using site = await cached(({ method, url }) =>
      method === 'GET'
        ? { ...FRESH, vary: 'x-kind' }
        : { status: url === '/new' ? 201 : 403, location: '/' },
    );
    const both = () => site.bodies({ 'x-kind': 'a' }, { 'x-kind': 'b' });
    await both();
    await site.get({}, '/', { method: 'DELETE' });
    expect(await both()).toEqual(['1', '2']);
    await site.get({}, '/new', { method: 'POST' });
    expect(await both()).toEqual(['5', '6']);
  });

  test('what was being fetched during an invalidation is not kept', async () => {
    let held;
    await using site = await cached((_, response, number) =>
      number > 1 ? FRESH : void (held = response),
    );
    const first = site.get();
    await expect.poll(() => held).toBeDefined();
    await site.get({}, '/', { method: 'PUT' });
    held.writeHead(200, FRESH).end('old');
    expect([(await first).text, (await site.get()).text]).toEqual(['old', '3']);
  });

  test('keys follow their options, and tell rewritten targets and bodies apart', async () => {
    const options =
      'allowed_http_verbs GET POST ; regex { ; exclude ^/live ; } ; cache_keys { ; \\.css { ; disable_query ; hide ; } ; }';
    await using site = await cached(
      FRESH,
      `route { ; rewrite * /index.php ; cache { ; ${options} ; } ; }`,
    );
    const targets = ['/a', '/b', '/a', '/a?1', '/a.css?1', '/a.css?2', '/live', '/live'];
    const replies = await Array.fromAsync(targets, (target) => site.get({}, target));
    expect(replies.map(({ text }) => text).join('')).toBe('12134456');
    expect(replies[5].headers['cache-status']).not.toContain('key');
    const post = async (body) => (await site.get({}, '/query', { method: 'POST', body })).text;
    expect(await Array.fromAsync(['x', 'y', 'x'], post)).toEqual(['7', '8', '7']);
    expect((await site.get({ host: 'other.test' }, '/a')).text).toBe('9');
  });

  test('a header that the client had the proxy drop does not choose a variant', async () => {
    await using site = await cached({ ...FRESH, vary: 'x-kind' });
    const kind = { 'x-kind': 'a' };
    expect(await site.bodies({ ...kind, connection: 'x-kind' }, kind)).toEqual(['1', '2']);
  });

  test('what a trusted proxy says of host and scheme is a part of the key', async () => {
    await using site = await cached(
      FRESH,
      'cache',
      'servers { ; trusted_proxies static 127.0.0.1 ; }',
    );
    const others = [{ 'x-forwarded-host': 'other.test' }, { 'x-forwarded-proto': 'https' }];
    expect(await site.bodies(...others, {}, {})).toEqual(['1', '2', '3', '3']);
  });

  test('a response stays if the back end refuses one request, and goes if it is gone', async () => {
    await using site = await cached(({ headers }) => ({
      ...FRESH,
      status: Number(headers.status ?? 200),
    }));
    const forced = (status) => ({ 'cache-control': 'no-cache', status });
    expect(await site.bodies({}, forced('429'), {}, forced('410'), {})).toEqual([
      '1',
      '2',
      '1',
      '3',
      '3',
    ]);
  });

  test("a reload keeps a site's responses unless that site has changed", async () => {
    await using peer = await backend((_, response) => response.end(String(Math.random())));
    const site = (host, more = '') =>
      `http://${host}:{$PORT} {\ncache\nrewrite /a /b\nrewrite /c /d\n${more}\nreverse_proxy ${peer.address}\n}\n`;
    await using server = await startServer(site('b.test'), { plugins });
    const get = async () => (await server.send('/', { headers: { host: 'b.test' } })).text;
    const first = await get();
    await server.reload(site('a.long.test') + site('b.test'));
    expect(await get()).toBe(first);
    await server.reload(site('b.test', 'respond "closed" 403'));
    expect(await get()).toBe('closed');
  });
});

describe('stale responses', () => {
  test('are confirmed by a 304, which renews them and their headers', async () => {
    await using site = await cached(({ headers }, _, number) => ({
      ...FRESH,
      etag: '"a"',
      'x-number': number,
      status: headers['if-none-match'] === '"a"' ? 304 : 200,
    }));
    await site.get();
    later(61);
    const confirmed = await site.get({ 'if-none-match': '"other"' });
    expect(confirmed).toMatchObject({ status: 200, text: '1', headers: { 'x-number': '2' } });
    expect(confirmed.headers['cache-status']).toContain('fwd=stale; fwd-status=304');
    expect(await site.get()).toMatchObject({ text: '1', headers: { 'x-number': '2' } });
    later(61);
    expect((await site.get({ 'if-none-match': '"a"' })).status).toBe(304);
    expect(site.seen).toHaveLength(3);
  });

  test('are sent while one request refreshes them', async () => {
    const headers = { 'cache-control': 's-maxage=60, stale-while-revalidate=60' };
    let held;
    await using site = await cached(
      (_, response, number) => (number === 2 ? void (held = response) : headers),
      'cache ; uri strip_prefix /x',
    );
    await site.get({}, '/x/x');
    later(70);
    for (let round = 0; round < 3; round++) expect((await site.get({}, '/x/x')).text).toBe('1');
    await expect.poll(() => held).toBeDefined();
    held.writeHead(200, { ...headers, date: new Date().toUTCString() }).end('new');
    await expect.poll(async () => (await site.get({}, '/x/x')).text).toBe('new');
    expect(site.seen.map(({ url }) => url)).toEqual(['/x', '/x']);
    later(130);
    expect((await site.get({}, '/x/x')).text).toBe('3');
  });

  test.for([
    ['max-age=60, stale-if-error=60', '', 200],
    ['max-age=60', 'stale 1m', 200],
    ['max-age=60', 'stale 5s', 'error'],
    ['max-age=60, must-revalidate', 'stale 1m', 'error'],
  ])('with "%s" and "%s", an error gives %s', async ([control, option, outcome]) => {
    let failure;
    await using site = await cached((request, response) => {
      if (!failure) return { 'cache-control': control };
      if (failure === 503) response.writeHead(503, { 'x-broken': 'yes' }).end('broken');
      if (failure === 502) request.socket.destroy();
    }, `cache { ; ${option} ; }`);
    await site.get();
    later(70);
    for (failure of [503, 502]) {
      const { status, text, headers } = await site.get();
      const got = outcome === 200 ? [status, text, headers['x-broken']] : status;
      expect(got).toEqual(outcome === 200 ? [200, '1', undefined] : failure);
    }
  });

  test('a refresh that hangs does not hold up a stop', async () => {
    const headers = { 'cache-control': 'max-age=0, stale-while-revalidate=60' };
    await using site = await cached(
      (_, __, number) => (number === 1 ? headers : undefined),
      'cache { ; timeout { ; backend 1h ; } ; }',
    );
    expect(await site.bodies({}, {})).toEqual(['1', '1']);
    await expect.poll(() => site.seen).toHaveLength(2);
    await site.server.host.stop();
    await expect.poll(() => site.seen[1].socket.destroyed).toBe(true);
  });

  test('a back end that is silent for too long gives 504', async () => {
    await using site = await cached(() => undefined, 'cache { ; timeout { ; backend 20ms ; } ; }');
    expect((await site.get()).status).toBe(504);
  });
});

describe("one user's response", () => {
  const ACCOUNTS = `basic_auth { ; ann ${bcrypt.hashSync('a', 4)} ; bob ${bcrypt.hashSync('b', 4)} ; }`;
  const as = (login) => ({ authorization: `Basic ${btoa(login)}` });

  test.for(['authorization', 'cookie', 'x-api-key'])(
    'to a request with %s is shared only if it is public',
    async (name) => {
      const [ann, bob] = [{ [name]: 'ann' }, { [name]: 'bob' }];
      for (const headers of [{}, FRESH]) {
        await using site = await cached(headers, 'cache { ; default_cache_control public ; }');
        expect((await site.get(ann)).headers['cache-control']).toBe(headers['cache-control']);
        expect(await site.bodies(bob, {}, {})).toEqual(['2', '3', '3']);
      }
      await using open = await cached(PUBLIC);
      expect(await open.bodies(ann, bob, {})).toEqual(['1', '1', '1']);
      await using keyed = await cached(FRESH, `cache { ; key { ; headers ${name} ; } ; }`);
      expect(await keyed.bodies(ann, bob, ann, {})).toEqual(['1', '2', '1', '3']);
      expect((await keyed.get(ann)).headers['cache-status']).not.toContain('ann');
    },
  );

  test('is not the anonymous page that said nothing of caching', async () => {
    await using site = await cached({});
    expect(await site.bodies({}, { cookie: 'id=1' }, {})).toEqual(['1', '2', '1']);
  });

  test('stays private in the mode bypass', async () => {
    await using site = await cached({ 'cache-control': 'private' }, 'cache { ; mode bypass ; }');
    expect(await site.bodies({}, {})).toEqual(['1', '2']);
  });

  test('keeps the cookie that comes with a 304', async () => {
    await using site = await cached((_, __, number) => ({
      'cache-control': 'no-cache',
      etag: '"a"',
      ...(number === 2 && { status: 304, 'set-cookie': 'id=1' }),
    }));
    await site.get();
    expect(await site.get()).toMatchObject({ text: '1', headers: { 'set-cookie': ['id=1'] } });
    expect((await site.get()).headers['set-cookie']).toBeUndefined();
  });

  test('keeps the headers that earlier handlers gave it', async () => {
    await using site = await cached(
      { ...FRESH, link: '<app>' },
      'header Set-Cookie id={header.id} ; header Link <{header.id}> ; cache',
    );
    await site.get({ id: 'ann' });
    expect(await site.get({ id: 'bob' })).toMatchObject({
      text: '1',
      headers: { 'set-cookie': ['id=bob'], link: '<bob>, <app>' },
    });
  });

  test('is not kept if it varies by a header that a later handler has set', async () => {
    await using site = await cached(
      { ...FRESH, vary: 'x-user' },
      'cache ; request_header X-User {header.id}',
    );
    expect(await site.bodies({ id: 'ann' }, { id: 'bob' })).toEqual(['1', '2']);
  });

  test('does not reach those for whom another cache directive is', async () => {
    const inner = 'handle @staff { ; cache ; reverse_proxy PEER ; }';
    await using site = await cached(
      FRESH,
      `@staff header id ann ; ${inner} ; handle { ; cache ; }`,
    );
    expect(await site.bodies({ id: 'ann' }, {}, { id: 'ann' })).toEqual(['1', '2', '1']);
  });

  test.for([
    '@closed not client_ip 10.0.0.0/8 ; respond @closed 403',
    '@closed not header Ticket secret ; handle @closed { ; error 403 ; }',
    '@closed `{header.Ticket} != "secret"` ; error @closed 403',
    `@closed not client_ip 10.0.0.0/8 ; ${ACCOUNTS.replace('{', '@closed {')}`,
  ])('does not reach those whom a matcher behind the cache keeps out: %#', async (rule) => {
    await using site = await cached(
      PUBLIC,
      `cache ; ${rule}`,
      'servers { ; trusted_proxies static 127.0.0.1 ; }',
    );
    const inside = (address) => ({ 'x-forwarded-for': address, ticket: 'secret' });
    expect(await site.bodies(inside('10.0.0.1'), inside('10.0.0.2'))).toEqual(['1', '1']);
    expect((await site.get({ 'x-forwarded-for': '192.0.2.1' })).status).toBeGreaterThan(400);
  });

  test.for([
    'rewrite * /{header.id}',
    '@id header_regexp Id (.+) ; rewrite @id /{re.1}',
    '@id header_regexp who Id (.+) ; rewrite @id /{re.who.1}',
    'map {header.id} {folder} { ; ann a ; default b ; } ; rewrite * /{folder}',
    'route { ; map {header.id} {folder} { ; ann a ; default b ; } ; rewrite * /{folder} ; }',
    'route { ; vars folder {header.id} ; rewrite * /{vars.folder} ; }',
    'route { ; map {header.id} {ok} { ; ann yes ; } ; @no not vars {ok} yes ; respond @no 2 ; }',
  ])('does not reach those for whom a placeholder chooses another: %s', async (rule) => {
    await using site = await cached(PUBLIC, `cache ; ${rule}`);
    expect(await site.bodies({ id: 'ann' }, { id: 'bob' }, { id: 'ann' })).toEqual(['1', '2', '1']);
  });

  test('is shared in spite of placeholders that choose nothing', async () => {
    const logged = 'map {header.id} {who} { ; ann a ; } ; log_append who {who}';
    const folder = 'map {header.id} {folder} { ; default a ; } ; rewrite * /{folder}{uri}';
    const site = `cache ; ${logged} ; ${folder} ; request_header X-Who {header.id}`;
    await using open = await cached(PUBLIC, site);
    expect(await open.bodies({ id: 'ann' }, { id: 'bob' })).toEqual(['1', '1']);
  });

  test("asking the site's matchers leaves no trace, and does not hide their errors", async () => {
    const other = '@b header_regexp B (.+) ; handle /other { ; respond @b 204 ; }';
    await using site = await cached(
      {},
      `@a header_regexp A (.+) ; handle @a { ; cache ; respond {re.1} ; } ; ${other}`,
    );
    expect((await site.get({ a: 'first', b: 'second' })).text).toBe('first');
    const broken = startServer(':{$PORT} {\ncache\n@a header_regexp A (\nabort @a\n}', { plugins });
    await expect(broken).rejects.toMatchObject({ source: { line: 3 } });
  });

  test('is never kept in front of a guard, even if it is public', async () => {
    await using site = await cached(PUBLIC, `cache ; ${ACCOUNTS}`);
    expect((await site.get(as('ann:a'))).status).toBe(200);
    expect((await site.get()).status).toBe(401);
    expect(site.server.logs.map(({ message }) => message).join()).toContain('are not cached');
  });

  test('is kept behind a guard only if it is public', async () => {
    await using site = await cached(
      ({ url }) => (url === '/' ? FRESH : PUBLIC),
      `route { ; ${ACCOUNTS} ; cache ; }`,
    );
    expect(await site.bodies(as('ann:a'), as('bob:b'))).toEqual(['1', '2']);
    await site.get(as('ann:a'), '/logo');
    expect((await site.get(as('bob:b'), '/logo')).text).toBe('3');
    expect((await site.get({}, '/logo')).status).toBe(401);
  });

  test.for(['cache ; GUARD', 'route { ; GUARD ; cache ; }'])(
    'is safe with forward_auth: %s',
    async (lines) => {
      await using gateway = await backend(({ headers }, response) =>
        response.writeHead(headers.ticket ? 200 : 401).end(),
      );
      await using site = await cached(
        FRESH,
        lines.replace('GUARD', `forward_auth ${gateway.address} { ; uri / ; }`),
      );
      expect(await site.bodies({ ticket: 'ann' }, { ticket: 'bob' })).toEqual(['1', '2']);
      expect((await site.get()).status).toBe(401);
    },
  );
});

describe('concurrent misses', () => {
  /** Sends the requests, and has the back end hold its first answer until all have come to the cache. */
  async function rush(all, first, rest) {
    let held;
    const site = await cached((request, response, number) =>
      number > 1 ? rest(request, response) : void (held = response),
    );
    const waits = vi.spyOn(Atomics, 'waitAsync');
    const leader = rawClient(
      site.server.port,
      `GET / HTTP/1.1\r\nHost: localhost:${site.server.port}\r\nX-Kind: a\r\n\r\n`,
    );
    await expect.poll(() => held).toBeDefined();
    const replies = Promise.all(all.map((headers) => site.get(headers)));
    await expect.poll(() => waits.mock.calls.length).toBe(all.length);
    waits.mockRestore();
    first(held, leader);
    try {
      return { texts: (await replies).map(({ text }) => text), fetches: site.seen.length };
    } finally {
      leader.socket.destroy();
      await site[Symbol.asyncDispose]();
    }
  }
  const three = [{}, {}, {}];

  test('make one fetch', async () => {
    const result = await rush(three, (held) => held.writeHead(200, FRESH).end('one'));
    expect(result).toEqual({ texts: ['one', 'one', 'one'], fetches: 1 });
  });

  test('each get their own answer if it is private', async () => {
    const headers = { 'cache-control': 'private' };
    const { texts } = await rush(
      three,
      (held) => held.writeHead(200, headers).end('secret'),
      () => headers,
    );
    expect(texts.sort()).toEqual(['2', '3', '4']);
  });

  test('make one fetch for each variant', async () => {
    const headers = { ...FRESH, vary: 'x-kind' };
    const all = ['a', 'b', 'b', 'b'].map((kind) => ({ 'x-kind': kind }));
    const result = await rush(
      all,
      (held) => held.writeHead(200, headers).end('A'),
      () => headers,
    );
    expect(result).toEqual({ texts: ['A', '2', '2', '2'], fetches: 2 });
  });

  test('find another to fetch if the first client leaves', async () => {
    const result = await rush(
      three,
      (_, leader) => leader.socket.destroy(),
      () => FRESH,
    );
    expect(result).toEqual({ texts: ['2', '2', '2'], fetches: 2 });
  });

  test('are not held up by a first client that does not read', async () => {
    const body = 'x'.repeat(8 * 2 ** 20);
    const { texts, fetches } = await rush([{}], (held, leader) => {
      leader.socket.pause();
      held.writeHead(200, FRESH).end(body);
    });
    expect([texts[0] === body, fetches]).toEqual([true, 1]);
  });

  test('are not held up by a stream without end, whose parts reach its client', async () => {
    await using site = await cached(
      (_, response, number) =>
        number > 1 ? FRESH : void response.writeHead(200, FRESH).write('part'),
      'cache { ; timeout { ; backend 1h ; } ; }',
    );
    const [stream] = await once(
      http.get(`http://localhost:${site.server.port}`, { family: 4 }),
      'response',
    );
    expect(String(await once(stream, 'data'))).toBe('part');
    expect((await site.get()).text).toBe('2');
    stream.destroy();
  });

  test('a slow first client still gets all of a body that turns out too long', async () => {
    const part = 'abcdefg'.repeat(150_000);
    await using site = await cached((_, response) => {
      for (let count = 0; count < 12; count++) response.write(part);
      response.end();
    });
    const [stream] = await once(http.get(`http://127.0.0.1:${site.server.port}`), 'response');
    expect((await textOf(stream)) === part.repeat(12)).toBe(true);
  });
});

test.for(['/large?N', '/large'])(
  'clients that stall on %s leave room for other handlers and smaller responses',
  async (target) => {
    const large = Buffer.alloc(8 * 2 ** 20);
    await using site = await cached(({ url }, response) => {
      const body = url.startsWith('/large') ? large : large.subarray(0, 200_000);
      response.writeHead(200, { ...FRESH, 'content-length': body.length }).end(body);
    });
    await site.get({}, '/large');
    using stalled = new DisposableStack();
    for (let count = 0; count < 24; count++) {
      const headers = target === '/large' ? { range: `bytes=${count}-` } : {};
      const url = `http://localhost:${site.server.port}${target.replace('N', count)}`;
      const [stream] = await once(http.get(url, { family: 4, headers }), 'response');
      stalled.defer(() => stream.on('error', () => {}).destroy());
      const outcome = headers.range ? 'hit' : count < 6 ? 'uri-miss' : 'detail=NO-MEMORY';
      expect(stream.headers['cache-status']).toContain(outcome);
    }
    const other = new ByteCollector();
    other.add(large);
    expect(other.crowded).toBe(false);
    other.clear();
    await site.get({}, '/small');
    expect((await site.get({}, '/small')).headers['cache-status']).toContain('hit');
  },
);

test.skipIf(lacks('curl'))('workers store and hit while the main thread is blocked', async () => {
  const options = { plugins: [new URL('index.ts', import.meta.url)], workers: 2 };
  await using server = await startServer(
    ':{$PORT} {\ncache\nrespond {http.request.uuid}\n}',
    options,
  );
  const urls = Array(6).fill(`http://127.0.0.1:${server.port}`);
  const flags = ['-s', '--noproxy', '*', '-m', '30', '-H', 'Connection: close', '-w', '\\n'];
  const lines = String(spawnSync('curl', [...flags, ...urls]).stdout).split('\n', 6);
  expect(lines[0]).toHaveLength(36);
  expect(lines).toEqual(Array(6).fill(lines[0]));
});

describe('the config', () => {
  const { json, handler, refusal } = adapterWith(plugin.modules);

  test("has the names of Caddy's module", async () => {
    const lines =
      'ttl 5s ; allowed_http_verbs GET POST ; allowed_additional_status_codes 202 ; default_cache_control public, max-age=5 ; api { ; souin ; }';
    expect((await json(`{ ; cache { ; ${lines} ; } ; }`)).apps.cache).toEqual({
      ttl: 5e9,
      allowed_http_verbs: ['GET', 'POST'],
      allowed_additional_status_codes: [202],
      default_cache_control: 'public, max-age=5',
      api: { souin: { enable: true } },
    });
    expect(
      await handler('cache { ; cache_keys { ; .*\\.css { ; disable_host ; headers A B ; } ; } ; }'),
    ).toEqual({
      handler: 'cache',
      cache_keys: [{ '.*\\.css': { disable_host: true, headers: ['A', 'B'] } }],
    });
  });

  test('refuses by name what is not built', async () => {
    expect(await refusal(':80 { ; cache { ; redis { ; url a:1 ; } ; } ; }')).toContain(
      '"redis" is not built',
    );
    expect(await refusal(':80 { ; cache { ; max_size 1GB ; } ; }')).toContain('global option');
    await expect(
      startServer({ apps: { cache: { nuts: { path: '/a' } } } }, { plugins }),
    ).rejects.toThrow('"nuts" is not built');
    await expect(
      startServer({ apps: { cache: { key: { disable_vary: true } } } }, { plugins }),
    ).rejects.toThrow('"disable_vary"');
  });

  test("takes the JSON that Caddy's module writes, with its empty values", async () => {
    const empty = {
      redis: { configuration: null, path: '', url: '' },
      key: {},
      stale: '0s',
      ttl: '0s',
    };
    const DefaultCache = { ...empty, headers: null, mode: '', cache_name: 'Own' };
    const handle = [
      { handler: 'cache', ...empty, Configuration: { DefaultCache, URLs: null, cache_keys: {} } },
      { handler: 'static_response', body: 'hi' },
    ];
    const servers = { a: { listen: [':{$PORT}'], routes: [{ handle }] } };
    later(0);
    await using server = await startServer(
      { apps: { cache: { ...empty, Storers: null, ttl: '7s' }, http: { servers } } },
      { plugins },
    );
    await server.send('/');
    expect((await server.send('/')).headers['cache-status']).toMatch(/^Own; hit; ttl=7;/);
  });
});
