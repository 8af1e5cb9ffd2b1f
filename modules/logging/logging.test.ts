import { describe, expect, test } from 'vitest';
import { loggingServer } from '../../test/support/logs.ts';
import { respond, site } from '../../test/support/sites.ts';

const memory = (name, more = {}) => ({
  writer: { output: 'memory', name },
  include: ['tested'],
  ...more,
});

/** The one line that an encoder makes of an entry. */
async function encoded(encoder, fields, message = 'hello') {
  await using server = await loggingServer({ a: memory('a', { encoder }) });
  server.log.warn(message, fields);
  return server.lines.a[0];
}

describe('logs', () => {
  test('the most exact of include and exclude decides', async () => {
    await using server = await loggingServer({
      a: memory('a', { include: ['tested', 'tested.x.y'], exclude: ['tested.x'] }),
      b: memory('b', { include: [], exclude: ['tested.x.y', 'admin', 'tls'] }),
      core: memory('core', { include: [], exclude: ['*'] }),
    });
    for (const name of ['w', 'x', 'xx', 'x.y.z']) server.log.named(name).info(name);
    const messages = (name) => server.lines[name]?.map((line) => JSON.parse(line).msg);
    expect(['a', 'b', 'core'].map(messages)).toEqual([
      ['w', 'xx', 'x.y.z'],
      ['w', 'x', 'xx'],
      undefined,
    ]);
  });

  test('a level leaves out what is below it, and an unknown one is refused', async () => {
    await using server = await loggingServer({ a: memory('a', { level: 'Warn' }) });
    for (const level of ['debug', 'info', 'warn', 'error']) server.log[level]('hello');
    expect(server.lines.a.map((line) => JSON.parse(line).level)).toEqual(['warn', 'error']);
    await expect(loggingServer({ a: { level: 'loud' } })).rejects.toThrow(
      '"loud" is not a log level',
    );
  });

  test('sampling keeps the first entries and then one in so many', async () => {
    const sampling = { interval: '1000d', first: 2, thereafter: 3 };
    await using server = await loggingServer({ a: memory('a', { sampling }) });
    for (let n = 1; n <= 9; n++) server.log.info('again', { n });
    expect(server.lines.a.map((line) => JSON.parse(line).n)).toEqual([1, 2, 5, 8]);
  });

  test('with_caller names the place that logged', async () => {
    await using server = await loggingServer({ a: memory('a', { with_caller: true }) });
    server.log.info('here');
    expect(JSON.parse(server.lines.a[0]).caller).toMatch(/logging\.test\.ts:\d+/);
  });

  test('a skipped host is not logged, with or without a port', async () => {
    const logs = { skip_hosts: ['a.test:8080', 'b.test', '[::1]:8080', '::2'] };
    const { apps } = site([{ handle: [respond('hi')] }], { logs });
    await using server = await loggingServer(
      { a: memory('a', { include: ['http.log.access'] }) },
      apps,
    );
    for (const host of ['a.test:8080', 'b.test:8080', '[::1]:8080', '[::2]', 'c.test']) {
      await server.send('/', { headers: { host } });
    }
    await expect
      .poll(() => server.lines.a?.map((line) => JSON.parse(line).request.host))
      .toEqual(['c.test']);
  });

  test("an access entry has Caddy's fields, without credentials", async () => {
    const { apps } = site([{ handle: [respond('hi', { headers: { 'Set-Cookie': ['a=b'] } })] }], {
      logs: {},
    });
    await using server = await loggingServer(
      { a: memory('a', { include: ['http.log.access'] }) },
      apps,
    );
    await server.send('/p?q="', {
      headers: { host: 'h', cookie: 'secret', authorization: 'secret' },
    });
    await expect.poll(() => server.lines.a).toHaveLength(1);
    expect(JSON.parse(server.lines.a[0])).toEqual({
      level: 'info',
      ts: expect.closeTo(Date.now() / 1000, -3),
      logger: 'http.log.access',
      msg: 'handled request',
      request: {
        remote_ip: '127.0.0.1',
        remote_port: expect.stringMatching(/^\d+$/),
        client_ip: '127.0.0.1',
        proto: 'HTTP/1.1',
        method: 'GET',
        host: 'h',
        uri: '/p?q="',
        headers: { Cookie: ['REDACTED'], Authorization: ['REDACTED'], Connection: ['close'] },
      },
      bytes_read: 0,
      user_id: '',
      duration: expect.any(Number),
      size: 2,
      status: 200,
      resp_headers: {
        Server: ['tsddy'],
        'Set-Cookie': ['REDACTED'],
        'Content-Type': ['text/plain; charset=utf-8'],
        'Content-Length': ['2'],
      },
    });
  });
});

describe('encoders', () => {
  test('json takes other keys and formats, and any value', async () => {
    const cycle = {};
    cycle.self = cycle;
    const options = {
      level_key: 'severity',
      level_format: 'upper',
      time_key: '',
      name_key: '',
      duration_format: 'string',
    };
    const fields = { duration: 0.0015, error: new Error('no'), err: { a: 1 }, big: 2n, cycle };
    expect(await encoded({ format: 'json', ...options }, fields)).toBe(
      '{"severity":"WARN","msg":"hello","duration":"1.5ms","error":"no","err":{"a":1},"big":2,"cycle":{"self":"[Circular]"}}\n',
    );
  });

  test.each([
    ['unix_nano', /"ts":\d{19},/],
    ['rfc3339', /"ts":"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ"/],
    ['common_log', /"ts":"\d\d\/[A-Z][a-z]{2}\/\d{4}(:\d\d){3} \+0000"/],
    ['Jan 2006', /"ts":"[A-Z][a-z]{2} \d{4}"/],
  ])('the time format %s is understood', async (time_format, pattern) => {
    expect(await encoded({ format: 'json', time_format })).toMatch(pattern);
  });

  test('a terminal gets columns, in which no text can start a line or steer it', async () => {
    const writer = { output: 'memory', terminal: true };
    await using server = await loggingServer({ a: memory('', { writer }) });
    server.log.info('one\ntwo\x1b[2J', { text: '\x9b' });
    expect(server.lines.all[0].split('\t').slice(1)).toEqual([
      '\x1b[34mINFO\x1b[0m',
      'tested',
      'one\\u000atwo\\u001b[2J',
      '{"text":"\\u009b"}\n',
    ]);
  });

  test('append adds fields, and journald a priority', async () => {
    const append = { format: 'append', fields: { slash: '{system.slash}', n: 1 } };
    expect(await encoded({ format: 'journald', wrap: append })).toMatch(
      /^<4>\{.*"slash":"\/","n":1\}\n$/,
    );
  });
});

describe('filters', () => {
  const cookies = [
    { type: 'delete', name: 'a' },
    { type: 'replace', name: 'b', value: 'x' },
    { type: 'hash', name: 'c' },
  ];
  const parameters = cookies.map(({ name, ...action }) => ({ ...action, parameter: name }));
  test.each([
    [{ filter: 'delete' }, 'v', {}],
    [{ filter: 'rename', name: 'other' }, 'v', { other: 'v' }],
    [{ filter: 'replace', value: 'x' }, ['v'], { inner: 'x' }],
    [
      { filter: 'ip_mask', ipv4_cidr: 16, ipv6_cidr: 32 },
      ['10.1.2.3:80, 2001:db8:1::1,x'],
      { inner: ['10.1.0.0:80, 2001:db8::, x'] },
    ],
    [
      { filter: 'regexp', regexp: '(?i)(TOKEN)=\\w+', value: '${1}=x' },
      'token=s&token=t',
      { inner: 'token=x&token=x' },
    ],
    [
      { filter: 'multi_regexp', operations: [{ regexp: 'a', value: 'b' }, { regexp: 'b+' }] },
      'abc',
      { inner: 'c' },
    ],
    [{ filter: 'hash' }, ['abc'], { inner: ['ba7816bf'] }],
    [
      { filter: 'query', actions: parameters },
      '/p?z=1&%61=s&b=s&c=abc',
      { inner: '/p?b=x&c=ba7816bf&z=1' },
    ],
    [
      { filter: 'cookie', actions: cookies },
      ['a=s; b=s;c="abc"; d=1=2'],
      { inner: ['b=x; c=ba7816bf; d=1=2'] },
    ],
    [
      { filter: 'set_cookie', actions: cookies },
      ['a=s', 'b=s; Path=/'],
      { inner: ['b=x; Path=/'] },
    ],
  ])('%j changes its field only', async (filter, inner, expected) => {
    const outer = Object.freeze({ inner, kept: 1 });
    const line = await encoded({ format: 'filter', fields: { 'outer>inner': filter } }, { outer });
    expect(JSON.parse(line).outer).toEqual({ ...expected, kept: 1 });
  });
});
