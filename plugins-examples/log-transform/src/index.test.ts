import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { startModule } from '../../../test/kit/index.ts';
import plugin from './index.ts';

const stack = new AsyncDisposableStack();
afterAll(() => stack.disposeAsync());

const FIELDS = {
  request: {
    remote_ip: '192.0.2.1',
    method: 'GET',
    uri: '/a?b',
    proto: 'HTTP/1.1',
    headers: { 'User-Agent': ['say "hi" \\', 'second'] },
  },
  user_id: '',
  duration: 0.25,
  size: 0,
  status: 200,
};

async function encoderOf(config) {
  const { instance } = stack.use(
    await startModule('logging.encoders.transform', config, { plugins: [plugin] }),
  );
  return (fields = FIELDS) =>
    instance.encode({
      level: 'info',
      time: 1_700_000_000_123.5,
      logger: 'a',
      message: 'done',
      fields,
    });
}

test.each([
  ['{common_log}', {}, '192.0.2.1 - - [14/Nov/2023:22:13:20 +0000] "GET /a?b HTTP/1.1" 200 0\n'],
  ['[{ts}] {level} {msg}', { time_format: '2006', level_format: 'upper' }, '[2023] INFO done\n'],
  ['{ts} {duration}', {}, '1700000000.123500 0.25\n'],
  [
    '{t} {duration}',
    { time_key: 't', time_format: 'unix_nano', duration_format: 'ms' },
    '1700000000123500000 250\n',
  ],
  ['{request>headers>User-Agent>[1]}|{request>headers>User-Agent>[2]}', {}, 'second|-\n'],
  ['\\"{request>headers>User-Agent>[0]}\\"', {}, '"say \\"hi\\" \\\\"\n'],
  ['{request>headers>User-Agent>[0]}', { unescape_strings: true }, 'say "hi" \\\n'],
  ['{request>headers}', {}, '{"User-Agent":["say \\"hi\\" \\\\","second"]}\n'],
  ['{request>headers>X-Real>[0]:user_id:request>remote_ip}', {}, '192.0.2.1\n'],
  ['{none} {user_id} {request>constructor} {status>x}', { placeholder: '?' }, '? ? ? ?\n'],
  ['{"s":{status},"os":"{system.slash}"}', { line_ending: '\r\n' }, '{"s":200,"os":"/"}\r\n'],
  ['{status}\n', {}, '200\n'],
])('the template %j with %j gives %j', async (template, options, line) => {
  expect((await encoderOf({ template, ...options }))()).toBe(line);
});

test("a client's text starts no line, ends no quoted field, and is not expanded", async () => {
  const template = '"{text}" {status}';
  const [plain, raw] = [
    await encoderOf({ template }),
    await encoderOf({ template, unescape_strings: true }),
  ];
  const pieces = fc.constantFrom(
    ...'"\\\n\r\0\x1b\x7f\x85\u2028\u2029n é',
    '{status}',
    '{env.PATH}',
  );
  fc.assert(
    fc.property(fc.string({ unit: pieces, minLength: 1 }), (text) => {
      const [, quoted] = /^("(?:[^"\\]|\\.)*") 200\n$/.exec(plain({ text, status: 200 }));
      expect(JSON.parse(quoted)).toBe(text);
      for (const encode of [plain, raw]) expect(encode({ text })).toMatch(/^[ -~é]*\n$/);
    }),
    { seed: 18, numRuns: 300 },
  );
});
