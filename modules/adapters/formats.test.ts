import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ConfigError, describeError } from '../../sdk/index.ts';
import plugin from './index.ts';

const adapt = async (format, text) =>
  plugin.modules
    .find(({ id }) => id === `adapters.${format}`)
    .provision()
    .adapt(text, 'config');
const refusal = (format, text) => adapt(format, text).then(() => 'accepted', describeError);

const JSON_TEXT = `{
  "apps": {
    "routes": [
      { "body": "“a”,\u00a0[b]" },
      {
        "status": 404
      }
    ]
  }
}
`;

/** By format: one config, and the line of its `status`. */
const SAMPLES = {
  json: [JSON_TEXT, 6],
  jsonc: [`// "status": {\n${JSON_TEXT.replace('404', '404, /* ] */')}`, 7],
  json5: [
    JSON_TEXT.replace('"status": 404', "status: 0x194, // it's").replace('"apps"', "'apps'"),
    6,
  ],
  yaml: ['apps:\n  routes:\n    - body: "“a”,\u00a0[b]"\n    - # gone\n      status: 404\n', 5],
  toml: [
    '[apps]\n  [[apps.routes]]\n  body = "“a”,\u00a0[b]"\n  [[apps.routes]]\n  status = 404\n',
    5,
  ],
};

describe.for(Object.keys(SAMPLES))('%s', (format) => {
  const [text, line] = SAMPLES[format];

  test.for([
    ['as it is', text],
    ['with CRLF', text.replaceAll('\n', '\r\n')],
    ['indented with no-break spaces', text.replace(/^ +/gm, (run) => '\u00a0'.repeat(run.length))],
    ['without its last newline', text.trimEnd()],
  ])('gives the same JSON and lines %s', async ([, variant]) => {
    const config = await adapt(format, variant);
    expect(config.json).toEqual(JSON.parse(JSON_TEXT));
    expect(config.locate(['apps', 'routes', '1', 'status'])).toMatchObject({
      file: 'config',
      line,
    });
    expect(config.locate(['apps', 'routes', 1, 'status', 'below']).line).toBe(line);
  });

  test('knows an empty file from one that configures nothing', async () => {
    const comments = { json: [], yaml: ['# a\n', '---\n# a\n...\n'], toml: [' # a\n'] };
    for (const blank of ['', '\ufeff \r\n', ...(comments[format] ?? ['// a\n/* b\n */\n'])]) {
      expect(await adapt(format, blank)).toMatchObject({
        empty: true,
        warnings: [{ message: 'the config is empty' }],
      });
    }
    expect((await adapt(format, format === 'toml' ? '[apps]' : '{}')).empty).toBe(false);
  });

  test('names curly quotes as the cause', async () => {
    const curly = text.replace(/"“a.*\]"/, '“a”');
    expect(await refusal(format, curly)).toMatch(/^config:[345]: .*curly quotes/);
  });

  test('names a Markdown fence as the cause', async () => {
    const fence = '```';
    expect(await refusal(format, `${fence}${format}\n${text}${fence}\n`)).toMatch(/Markdown/);
  });

  test('refuses nesting beyond the limit', async () => {
    for (const depth of [300, 20_000]) {
      const lists = '['.repeat(depth) + ']'.repeat(depth);
      const deep = format === 'toml' ? `a = ${lists}` : `{"a": ${lists}}`;
      expect(await refusal(format, deep)).toMatch(/^config:1: .*nested/);
    }
  });

  test('answers any damage with a config or a ConfigError', async () => {
    const piece = fc.oneof(
      fc.string({ unit: 'binary', maxLength: 4 }),
      fc.constantFrom(...'"\'[]{}:,*&!<\n\\/'),
    );
    const holds = (at, cut, inserted) =>
      adapt(format, text.slice(0, at) + inserted + text.slice(at + cut)).then(
        (config) =>
          typeof config.json === 'object' && config.locate(['apps', 'routes', 0]) !== null,
        (error) => error instanceof ConfigError && error.source.line >= 1,
      );
    const property = fc.asyncProperty(fc.nat(text.length), fc.nat(8), piece, holds);
    await fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

test.for([
  ['json', '{\n"a": 1,\n}', /^config:3: not valid JSON.*remove the comma/],
  ['json', '{"a": NaN}', /invalid symbol NaN/],
  ['json', '{\n// note\n}', /^config:2: .*--adapter jsonc/],
  ['json', '[]', /must be an object/],
  ['json5', '{\na: Infinity}', /^config:2: Infinity is not a number/],
  ['yaml', 'a: 1\na: 2', /^config:2: .*unique/],
  ['yaml', 'a: 1\n---\nb: 2', /^config:2: .*multiple documents/],
  ['yaml', 'a: 1\nb: *none', /^config:2: there is no anchor/],
  ['yaml', 'a: &a\n  b: *a', /nested deeper/],
  ['yaml', 'a: !secret b', /^config:1: .*tag/],
  ['yaml', 'a:\n  <<: text', /^config:2: .*<</],
  ['yaml', 'a:\n  body: {http.request.uri}', /^config:2: .*quotes around/],
  ['yaml', 'a:\n  - b:\u00a0c', /^config:2: .*no-break space/],
  ['toml', 'a = 1\na = 2', /^config:2: not valid TOML/],
])('%s refuses %j', async ([format, text, message]) => {
  expect(await refusal(format, text)).toMatch(message);
});

test('a no-break space between JSON tokens is a space, and $schema is no setting', async () => {
  expect((await adapt('json', '{"$schema": "s.json", "a":\u00a01}')).json).toEqual({ a: 1 });
});

test('YAML merges anchors, of which the earlier and then the own keys win', async () => {
  const text = 'x-a: &a {p: 1, q: 1}\nx-b: &b {q: 2, r: 2}\nc: {p: 3, <<: [*a, *b]}';
  expect((await adapt('yaml', text)).json).toEqual({ c: { p: 3, q: 1, r: 2 } });
});

test('YAML may use one anchor a thousand times', async () => {
  const { json } = await adapt('yaml', `a: &a [1]\nb: [${'*a, '.repeat(1000)}]`);
  expect(json.b).toHaveLength(1000);
});

test.for([
  ['lists', (alias) => `[${`${alias}, `.repeat(9)}]`],
  ['merges', (alias) => `{<<: [${`${alias}, `.repeat(9)}]}`],
])('YAML aliases that multiply through %s are refused', async ([, repeat]) => {
  const levels = Array.from({ length: 20 }, (_, i) => `a${i + 1}: &a${i + 1} ${repeat(`*a${i}`)}`);
  expect(await refusal('yaml', ['a0: &a0 {k: v}', ...levels].join('\n'))).toMatch(
    /beyond the limit/,
  );
});
