import { expect, test } from 'vitest';
import { startHandler, startServer } from '../../../test/kit/index.ts';
import { refusalOf, serveEach, siteOf } from '../../../test/support/directives.ts';
import { pluginOf } from '../../../test/support/sites.ts';

const MAP = `map {query.in} {a} {b} {
  one 1 "first {method}"
  ~^t(?P<rest>.*) "\${rest}!" -
  two never 2
  default none
}
respond "{a}|{b}"`;
const INTERCEPT = `intercept {
  @accel header X-Accel *
  @gone status 404 5xx
  @teapot status 418
  @moved status 410
  @broken status 409
  replace_status @teapot 200
  handle_response @accel {
    rewrite {resp.header.x-accel}
    file_server
  }
  handle_response @gone {
    respond "was {resp.status_code}" 503
  }
  handle_response @moved {
    header Seen yes
  }
  handle_response @broken {
    error 502
  }
}
header /accel X-Accel /small.txt
respond /text "first body" {query.status}
file_server {
  status {query.status}
}`;
const BIG = 'x'.repeat(3_000_000);

/** Directives, a target, what the reply has, and the request's headers. */
const CASES = [
  ['header {\nA 1\n+B 1\n+B {method}\n}', '/', { headers: { a: '1', b: '1, GET' } }],
  ['header A {query.a}', '/?a=1%0D%0AB:%202', { headers: { a: '1  B: 2' } }],
  ['header >A late\nroute {\nheader A early\nrespond x\n}', '/', { headers: { a: 'late' } }],
  [
    'route {\nheader ?A 1\nheader ?B 1\nheader A 2\nrespond x\n}',
    '/',
    { headers: { a: '2', b: '1' } },
  ],
  ['route {\nheader A a-b\nheader A (.)-(.) "$2 $1"\n}', '/', { headers: { a: 'b a' } }],
  ['route {\nheader A a.axa\nheader A {query.a} $0$0\n}', '/?a=a.', { headers: { a: 'a.a.axa' } }],
  ['header {\nA 1\nmatch status 4xx\n}\nrespond 404', '/', { headers: { a: '1' } }],
  ['request_header A new\nrespond {header.A}', '/', { text: 'new' }, { A: 'old' }],
  ['request_header -*b*\nrespond {header.Abc}{header.A}', '/', { text: '2' }, { Abc: '1', A: '2' }],
  ['request_header Host other.test\nrespond {host}', '/', { text: 'other.test' }],
  [
    'request_header * * local near\nrespond {host}{header.A}',
    '/',
    { text: 'nearhostnear' },
    { A: 'local' },
  ],
  ['vars a {header.A}\nrespond {vars.a}', '/', { text: '{env.HOME}' }, { A: '{env.HOME}' }],
  ['fs disk\nroot /srv\nrespond "{vars.fs} {vars.root}"', '/', { text: 'disk /srv' }],
  [MAP, '/?in=one', { text: '1|first GET' }],
  [MAP, '/?in=two', { text: 'wo!|2' }],
  [MAP, '/?in=t%7Benv.HOME%7D', { text: '{env.HOME}!|' }],
  [MAP, '/', { text: 'none|' }],
  ['map {a} {a} {\ndefault x{a}\n}\nrespond {a}', '/', { text: 'x' }],
  ['map x {a} {\nx 1\n}\nmap x {a} {\nx 2\n}\nrespond {a}', '/', { text: '1' }],
  ['header {\nA 1\nB no-cache, no-store, private\n"C: 1"\n}', '/', { headers: { a: '1' } }],
  ['map x {http.request.own} {\nx 1\n}\nrespond {http.request.own}', '/', { text: '1' }],
  ['error 403', '/', { status: 403, text: 'Forbidden' }],
  ['error "no {method}" {query.s}', '/?s=410', { status: 410, text: 'no GET' }],
  ['error {\nmessage broken\n}', '/', { status: 500, text: 'broken' }],
  ['error x {query.s}', '/?s=abc', { status: 500 }],
  ['request_body {\nset "{method} é"\n}\nrespond {header.Content-Length}', '/', { text: '6' }],
  [INTERCEPT, '/text?status=201', { status: 201, text: 'first body' }],
  [INTERCEPT, '/text?status=418', { status: 200, text: 'first body' }],
  [INTERCEPT, '/text?status=404', { status: 503, text: 'was 404' }],
  [INTERCEPT, '/big.txt?status=500', { status: 503, text: 'was 500' }],
  [INTERCEPT, '/big.txt?status=409', { status: 502, text: 'Bad Gateway' }],
  [INTERCEPT, '/big.txt?status=410', { status: 410, text: BIG, headers: { seen: 'yes' } }],
  [INTERCEPT, '/text?status=410', { status: 410, headers: { 'content-length': '10' } }],
  [INTERCEPT, '/accel?status=201', { status: 200, text: 'small' }],
  [
    'intercept {\nhandle_response {\nrespond 404\n}\n}\nrespond kept',
    '/',
    { status: 404, text: 'kept' },
  ],
  ['push /a.css\nrespond passed', '/', { text: 'passed' }],
];

const REMOVING =
  'header {\n-Server\n-X-*\nA 1\nX-B 1\n}\nheader {\nC 1\nmatch status 4xx\n}\nrespond x';
const sites = serveEach([...CASES.map(([each]) => each), REMOVING], {
  shared: 'root * {$DIR}\nhandle_errors {\nrespond {err.message}\n}',
  files: { 'big.txt': BIG, 'small.txt': 'small', accel: 'placeholder' },
});

test.for(CASES)('%j answers %s', async ([directives, target, expected, headers]) => {
  expect(await sites.send(directives, target, { headers })).toMatchObject(expected);
});

test('header removes by name and wildcard, and leaves a response that does not match', async () => {
  const names = Object.keys((await sites.send(REMOVING)).headers);
  expect(names.filter((name) => ['server', 'x-b', 'a', 'c'].includes(name))).toEqual(['a']);
});

test('push says on load that it is not built', () => {
  const warnings = sites.server.logs.filter(({ level }) => level === 'warn');
  expect(warnings.map(({ message }) => message).join('\n')).toMatch(/push.* not built/);
});

test('{time.now} prints as in Go', async () => {
  await using handler = await startHandler({ handler: 'static_response', body: '{time.now}' });
  expect((await handler.send('/')).text).toMatch(/^[\d-]{10} [\d:]{8}(\.\d+)? [+-]\d{4} \S+$/);
});

test('intercept answers whole although the body that it replaces fails', async () => {
  const routes = [{ handle: [{ handler: 'static_response', body: 'other' }] }];
  await using handler = await startHandler({ handler: 'intercept', handle_response: [{ routes }] });
  const next = (_, response) => {
    response.write('first');
    throw new Error('cut short');
  };
  expect(await handler.send('/', { next })).toMatchObject({ text: 'other', error: undefined });
});

test('request_body sets what later handlers read', async () => {
  await using handler = await startHandler({ handler: 'request_body', set: 'new' });
  const next = async (request, response) => response.end(await request.bytes(100));
  expect((await handler.send('/', { method: 'POST', body: 'old', next })).text).toBe('new');
});

test('request_body gives 413 to a handler that reads past the limit', async () => {
  const handle = async (request, response) => response.end(await request.bytes(Infinity));
  const routes = [{ handle: [{ handler: 'request_body', max_size: 10 }, { handler: 'echo' }] }];
  await using server = await startServer(
    { apps: { http: { servers: { main: { listen: [':{$PORT}'], routes } } } } },
    { plugins: [pluginOf({ 'http.handlers.echo': () => ({ handle }) })] },
  );
  for (const headers of [{}, { 'Transfer-Encoding': 'chunked' }]) {
    const post = (body) => server.send('/', { method: 'POST', headers, body });
    expect(await post('0123456789')).toMatchObject({ status: 200, text: '0123456789' });
    expect(await post('0123456789+')).toMatchObject({ status: 413 });
  }
});

test('log_append, log_skip and log_name shape the access log', async () => {
  await using server = await startServer(
    siteOf(`log
      log_skip /skipped
      log_name /named own
      log_append fixed text
      log_append variable number
      log_append <before {path}
      log_append after {path}
      log_append body {http.response.body}
      route {
        vars number 3
        rewrite /new
        respond hello
      }`),
  );
  for (const target of ['/skipped', '/old', '/named']) await server.send(target);
  const entries = () => server.logs.filter(({ logger }) => logger.includes('.access'));
  await expect
    .poll(entries)
    .toMatchObject([
      { fields: { fixed: 'text', variable: 3, before: '/old', after: '/new', body: 'hello' } },
      { logger: 'http.log.access.own' },
    ]);
});

test.each([
  ['request_header "A B" c', 'not a valid header name'],
  ['header A ( b', 'is not a regular expression'],
  ['header A b {\nC d\n}', 'both on the line and in its block'],
  ['request_header ?A b', 'only "header" can set a default'],
  ['error', 'needs a status or a message'],
  ['error x 99', '"99" is not a status'],
  ['map {host} {path} {\na b\n}', 'is a placeholder already'],
  ['map {host} a {\na b\n}', 'must be a {placeholder}'],
  ['map {host} {a} {\nx 1\nx 2\n}', '"x" is mapped twice'],
  ['map {host} {a} {\nx 1 2\n}', 'more values than'],
  ['intercept {\n@gone status 404\nreplace_status @gon 200\n}', 'did you mean "@gone"?'],
  ['intercept {\n@gone status gone\n}', '"gone" is not a status'],
])('%j is refused with its cause', async (directives, message) => {
  const refusal = await refusalOf(directives);
  expect(refusal).toContain(message);
  expect(refusal).toMatch(/Caddyfile:\d/);
});
