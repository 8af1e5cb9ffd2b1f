import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ConfigError } from '../../../sdk/index.ts';
import { formatOf } from '../../../test/support/caddyfile.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import plugin from './index.ts';

const { config, json, refusal } = formatOf(plugin);

const BLOCKS = `admin { disabled = true }
storage {
  module = "memory"
}
apps http servers "main" {
  listen = ["127.0.0.1:{$PORT}"]
  routes {
    match {
      path = ["/a"]
      header { Accept = ["*"] }
    }
    handle {
      handler = "headers"
      response set { X-From = ["hcl"] }
    }
  }
  routes {
    handle {
      handler = "static_response"
      body    = "hello"
    }
  }
}
apps {
  http { grace_period = "1s" }
}`;

test('a block is an object or an item of a list, as the module wants it', async () => {
  expect(await json(BLOCKS)).toEqual({
    admin: { disabled: true },
    storage: { module: 'memory' },
    apps: {
      http: {
        grace_period: '1s',
        servers: {
          main: {
            listen: ['127.0.0.1:{$PORT}'],
            routes: [
              {
                match: [{ path: ['/a'], header: { Accept: ['*'] } }],
                handle: [{ handler: 'headers', response: { set: { 'X-From': ['hcl'] } } }],
              },
              { handle: [{ handler: 'static_response', body: 'hello' }] },
            ],
          },
        },
      },
    },
  });
});

test.for([
  [String.raw`"a\n\t\"\\ \u00e9 \U0001F600 100% $5 {path}"`, 'a\n\t"\\ é 😀 100% $5 {path}'],
  ['{\r\u00a0\u00a0a = "\u00a0"\r}', { a: '\u00a0' }],
  ['"$${a} %%{b}"', '${a} %{b}'],
  ['[1, -2.5, 1e3, (\n4\n), true, null,\n # note\n [],]', [1, -2.5, 1000, 4, true, null, []]],
  ['{ a = 1, "b.c": 2 /* x */\r\n\r\n 404 = {} // y\n }', { a: 1, 'b.c': 2, 404: {} }],
  ['<<END\n  a\\n "b"\nEND', '  a\\n "b"\n'],
  ['<<-END\n    a\n\n      $${b}\n  END\n', 'a\n\n  ${b}\n'],
])('%j is read', async ([text, value]) => {
  expect(await config(`x = ${text}`)).toMatchObject({ json: { x: value }, warnings: [] });
});

test('what is kept or replaced gets a warning with its line', async () => {
  const adapted = await config('a = "/${f("}")}"\nb = <<E\n\n%{if x}\nE\nc = { d = 1, d = 2 }');
  expect(adapted.json).toEqual({ a: '/${f("}")}', b: '\n%{if x}\n', c: { d: 2 } });
  expect(adapted.warnings.map(({ source }) => source.line)).toEqual([1, 4, 6]);
});

test.for([
  ['a = 1\nb = hello', ':2: hello is not a value; text goes in quotes'],
  ['a = 1 + 2', 'are not evaluated'],
  ['\na = "open\n', ':2: not valid HCL: this text has no closing quote'],
  ['a = "\\d"', 'write \\\\ for a backslash'],
  ['a = {\n b = [\n 1\n', ':2: not valid HCL: what opens here has no ]'],
  ['a {\n b = 1\n', ':1: not valid HCL: what opens here has no }'],
  ['a = [\n 1\n 2\n]', ':3: not valid HCL: expected , or ]'],
  ['a = <<E\nb\n', ':1: not valid HCL: this text has no closing E'],
  ['a = 1\n}', ':2: not valid HCL: expected a name'],
  ['a = “b”', 'straight double quotes'],
  ['a = 1\n\na = 2', ':3: a is already set on line 1'],
  ['a = 1e999', 'not a number that JSON can hold'],
  ['apps http servers s routes "x" {}', 'routes is a list, so its blocks take no label'],
  [`a = ${'['.repeat(5000)}`, 'limit of 256 levels'],
  [BLOCKS.replace('{$PORT}', '80').replace('body ', 'bdy '), /^config.hcl:20: .*"body"/],
  ['apps = {\n http = {\n  http_port = "x"\n }\n}', 'config.hcl:3: '],
])('mistake %# is refused with its line', async ([text, message]) => {
  expect(await refusal(text)).toMatch(message);
});

test('a file of comments is empty', async () => {
  expect((await config('# nothing\n')).empty).toBe(true);
});

test('any JSON value reads as itself, and any damage is an error with a line', async () => {
  const isHcl = (text) => !/[$%]\{|\\[bf]/.test(text);
  const texts = fc
    .jsonValue()
    .map((value) => JSON.stringify(value, null, 1))
    .filter(isHcl);
  const property = fc.asyncProperty(
    texts,
    fc.nat(BLOCKS.length),
    fc.string({ maxLength: 2 }),
    async (text, at, damage) => {
      expect(JSON.stringify(await json(`x = ${text}`))).toBe(
        JSON.stringify({ x: JSON.parse(text) }),
      );
      const error = await json(BLOCKS.slice(0, at) + damage + BLOCKS.slice(at + 1)).then(
        () => {},
        (thrown) => thrown,
      );
      expect(!error || (error instanceof ConfigError && error.source.line > 0)).toBe(true);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a binary serves a file that ends in .hcl', async () => {
  await using space = await pluginWorkspace({ 'site.hcl': BLOCKS });
  await space.serve(['run', '--config', 'site.hcl']);
  expect((await space.send('/')).text).toBe('hello');
});
