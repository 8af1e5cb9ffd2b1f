import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { startServer } from '../../test/kit/index.ts';
import { loggingServer } from '../../test/support/logs.ts';
import { pluginOf, respond, site } from '../../test/support/sites.ts';
import { troubles } from './backlog.ts';
import { Inboxes, Outbox } from './handover.ts';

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

describe('valid Unicode', () => {
  const text = fc
    .array(fc.constantFrom('\ud800', '\udce9', '\ud83d', '\ude00', '\\', 'ud800', '"', 'é'))
    .map((parts) => parts.join(''));

  test.for([
    ['json', { format: 'json' }],
    ['console', { format: 'console' }],
    ['filter', { format: 'filter', fields: { value: { filter: 'regexp', regexp: 'none' } } }],
    ['append', { format: 'append', fields: { more: '\udce9' } }],
  ])('%s replaces lone surrogates, and nothing else', async ([name, encoder]) => {
    await using server = await loggingServer({ a: memory('a', { encoder }) });
    const holds = (given) => {
      server.log.info(name === 'console' ? '\udce9' : given, {
        value: given,
        in: { [given]: [given] },
      });
      const line = server.lines.a.pop();
      const whole = given.toWellFormed();
      expect(line.isWellFormed()).toBe(true);
      expect(JSON.parse(line.slice(line.indexOf('{')))).toMatchObject({
        ...(name !== 'console' && { msg: whole }),
        ...(name === 'append' && { more: '\ufffd' }),
        value: whole,
        in: { [whole]: [whole] },
      });
    };
    fc.assert(fc.property(text, holds), { seed: 1, numRuns: 200 });
  });
});

describe("a plugin's writer", () => {
  async function writingWith(writer) {
    const found = {};
    const plugin = pluginOf({
      tested: (_, { log, metrics }) => Object.assign(found, { log, metrics }) && {},
      'logging.writers.own': () => writer,
    });
    const logs = {
      default: { writer: { output: 'discard' } },
      a: { writer: { output: 'own' }, include: ['tested'] },
    };
    const config = { logging: { logs }, apps: { tested: {} } };
    const server = await startServer(config, { plugins: [plugin], realLogging: true });
    const dropped = async () =>
      (await found.metrics.collect())
        .find(({ name }) => name === 'tsddy_log_entries_dropped_total')
        .series.find(({ labels }) => labels[0] === 'own')?.value;
    return Object.assign(server, found, { dropped });
  }

  test('one that waits gets the entries in order later, up to the bound', async () => {
    const gate = Promise.withResolvers();
    const seen = [];
    await using server = await writingWith({
      write: (entries) => seen.push(...entries.map((line) => JSON.parse(line).n)) && gate.promise,
    });
    for (let n = 0; n < 20; n++) server.log.info('x'.repeat(1_000_000), { n });
    expect([seen, await server.dropped()]).toEqual([[0], 4]);
    gate.resolve();
    await expect.poll(() => seen).toEqual([...Array(16).keys()]);
  });

  test('one that throws harms no caller', async () => {
    await using server = await writingWith({
      write() {
        throw new Error('no');
      },
    });
    server.log.info('lost');
    await expect.poll(server.dropped).toBe(1);
  });

  test('one that never finishes does not hold up a stop, and is told to clean up', async () => {
    const never = () => new Promise(() => {});
    const cleanup = vi.fn(never);
    const server = await writingWith({ write: never, cleanup });
    server.log.info('lost');
    await server[Symbol.asyncDispose]();
    expect(cleanup).toHaveBeenCalledOnce();
  });
});

test("a worker's entries wait within a bound while the main thread is busy", async () => {
  const inboxes = Inboxes.open();
  const seen = [];
  const output = inboxes.add((entries) => seen.push(...entries));
  const outbox = new Outbox(inboxes.memoryOf(1));
  const entry = (n) => `é${n}`.padEnd(1000);
  for (let n = 0; n < 20_000; n++) outbox.add(output, entry(n));
  await expect.poll(() => seen.length + troubles.uncounted.get('worker 1')).toBe(20_000);
  expect(seen.length).toBeLessThan((16 * 2 ** 20) / 1000);
  expect(seen.every((each, n) => each === entry(n))).toBe(true);
  outbox.add(output, 'later');
  await expect.poll(() => seen.at(-1)).toBe('later');
  Inboxes.close(inboxes);
});
