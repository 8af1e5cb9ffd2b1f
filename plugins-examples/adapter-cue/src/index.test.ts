import { afterEach, describe, expect, test, vi } from 'vitest';
import { send } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { formatOf } from '../../../test/support/caddyfile.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import { lacks } from '../../../test/support/tools.ts';
import plugin from './index.ts';

const { config, json, refusal } = formatOf(plugin);

const SITE = `import "strings"

#Reply: {
  handler: "static_response"
  body:    string
  ...
}
admin: listen: "127.0.0.1:{$PORT_ADMIN}"
apps: http: servers: main: {
  listen: ["127.0.0.1:{$PORT}"]
  routes: [{
    match: [{path: ["/other"]}]
    handle: [#Reply & {body: "other", close: true}]
  }, {
    handle: [#Reply & {
      body: strings.ToUpper("hello")
      close: false
    }]
  }]
}`;

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(lacks('cue'))('with cue', () => {
  const site = SITE.replace(/\{\$\w+\}/g, '8080');

  test.for([
    ['a: 1\nb: {\n c: 1 2\n}', /^config.cue:3: missing ','.*\n {2}3 \| c: 1 2/],
    ['#P: int & <10\n\na: #P & 20', /^config.cue:3: a: invalid value 20 .*see also line 1/],
    ['a: 1\nb: string', 'config.cue:2: b: incomplete value string'],
    ['[1]', 'a config must be an object'],
    [site.replace('close: false', 'close: "no"'), /^config.cue:17: .*\/close$/s],
    [site.replace('close: false', 'clos: false'), /^config.cue:17: .*"close"/],
    [site.replace('"static_response"', '"static_respons"'), /^config.cue:4: /],
  ])('mistake %# is refused with its line', async ([text, message]) => {
    expect(await refusal(text)).toMatch(message);
  });

  test('the name of the file is no argument, and a file of comments is empty', async () => {
    expect(await json('package site\na: 1 + 1', '--help; $(x).cue')).toEqual({ a: 2 });
    expect((await config('// nothing\n')).empty).toBe(true);
  });

  test('the text reads no file, not even in a module around it', async () => {
    await using scratch = await Scratch.create({
      'cue.mod/module.cue': 'module: "site.test"\nlanguage: version: "v0.12.0"',
      'lib/lib.cue': 'package lib\nx: 1',
      'secret.json': '1',
    });
    vi.stubEnv('TMPDIR', scratch.dir);
    const file = `${scratch.dir}/config.cue`;
    expect(await refusal('import "site.test/lib"\na: lib.x', file)).toMatch(
      /cue:1: .*only the standard library/,
    );
    expect(
      await refusal('@extern(embed)\npackage p\na: _ @embed(file="secret.json")', file),
    ).toContain('cannot embed');
  });

  test('a binary serves a file that ends in .cue, and takes CUE on the admin API', async () => {
    await using space = await pluginWorkspace(
      { 'site.cue': SITE },
      { env: { PATH: process.env.PATH } },
    );
    await space.serve(['run', '--config', 'site.cue']);
    expect((await space.send('/')).text).toBe('HELLO');
    const body = await space.fill(SITE.replace('hello', 'again'));
    const headers = {
      'content-type': 'application/cue',
      host: `127.0.0.1:${space.ports.PORT_ADMIN}`,
    };
    expect(
      (await send(space.ports.PORT_ADMIN, '/load', { method: 'POST', headers, body })).status,
    ).toBe(200);
    expect((await space.send('/')).text).toBe('AGAIN');
  });
});

test('without the program, the error says where to get it', async () => {
  vi.stubEnv('PATH', import.meta.dirname);
  expect(await refusal('a: 1')).toMatch(/^the program cue is not on the PATH; .*cuelang.org/);
});
