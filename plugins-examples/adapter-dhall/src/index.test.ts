// Neither Debian 12 nor conda-forge has Dhall. A script stands in for it, and prints what each test
// gives it. The complaints have the shape of those in the issues of dhall-lang/dhall-haskell.
import { chmod, readFile } from 'node:fs/promises';
import { afterEach, expect, test, vi } from 'vitest';
import { send } from '../../../test/kit/index.ts';
import { Scratch } from '../../../test/kit/scratch.ts';
import { formatOf } from '../../../test/support/caddyfile.ts';
import { pluginWorkspace } from '../../../test/support/plugin-binary.ts';
import plugin from './index.ts';

const { refusal } = formatOf(plugin);

const STAND_IN = `#!/bin/sh
/bin/cat >> input
[ -e complaint ] && /bin/cat complaint >&2 && exit 1
/bin/cat output`;

async function refusalWith(files, text) {
  await using scratch = await Scratch.create({ 'dhall-to-json': STAND_IN, ...files });
  await chmod(`${scratch.dir}/dhall-to-json`, 0o755);
  vi.stubEnv('PATH', scratch.dir);
  return (await refusal(text, `${scratch.dir}/site.dhall`)).replaceAll(scratch.dir, '~');
}

afterEach(() => vi.unstubAllEnvs());

test.for([
  [
    "\n\u001b[1;31mError\u001b[0m: Invalid input\n\n(input):2:3:\n  |\n2 | , b )\n  |   ^\nunexpected ')'\nexpecting whitespace\n",
    "~/site.dhall:2: Invalid input; unexpected ')'; expecting whitespace\n  2 | second",
  ],
  [
    '\nError: Unbound variable: x\n\n1│ x\n\n(stdin):1:1\n',
    '~/site.dhall:1: Unbound variable: x\n  1 | first',
  ],
  [
    '\n↳ ./lib.dhall\n\nError: Unbound variable: y\n\n7│ y\n\n./lib.dhall:7:1\n\n1│ ./lib.dhall\n\n(input):1:1\n',
    '~/lib.dhall:7: Unbound variable: y',
  ],
  ['\nError: Cannot translate to JSON\n', '~/site.dhall: Cannot translate to JSON'],
])('complaint %# gets its file and line', async ([complaint, message]) => {
  expect(await refusalWith({ complaint }, 'first\nsecond')).toBe(message);
});

test('a value that a module refuses gets the line that writes it', async () => {
  const output = JSON.stringify({ apps: { http: { grace_period: 'soon' } } });
  const text = '-- wait = "soon"\nlet wait = "soon"\n\nin { apps.http.grace_period = wait }';
  expect(await refusalWith({ output }, text)).toMatch(/^~\/site.dhall:2: /);
});

test('without the program, the error says where to get it', async () => {
  vi.stubEnv('PATH', import.meta.dirname);
  expect(await refusal('{=}')).toMatch(/^the program dhall-to-json is not on the PATH; .*releases/);
});

test('a binary serves a file that ends in .dhall, and runs nothing for the admin API', async () => {
  const routes = [{ handle: [{ handler: 'static_response', body: 'hello' }] }];
  const output = JSON.stringify({
    admin: { listen: '127.0.0.1:{$PORT_ADMIN}' },
    apps: { http: { servers: { main: { listen: ['127.0.0.1:{$PORT}'], routes } } } },
  });
  await using space = await pluginWorkspace({
    'dhall-to-json': STAND_IN,
    output,
    'site.dhall': './lib.dhall',
  });
  await chmod(`${space.dir}/dhall-to-json`, 0o755);
  await space.serve(['run', '--config', 'site.dhall'], { env: { PATH: space.dir } });
  expect((await space.send('/')).text).toBe('hello');
  const headers = {
    'content-type': 'application/dhall',
    host: `127.0.0.1:${space.ports.PORT_ADMIN}`,
  };
  for (const target of ['/load', '/adapt']) {
    const answer = await send(space.ports.PORT_ADMIN, target, {
      method: 'POST',
      headers,
      body: 'env:HOME as Text',
    });
    expect([answer.status, answer.text]).toEqual([
      400,
      expect.stringContaining('only from a local file'),
    ]);
  }
  expect(await readFile(`${space.dir}/input`, 'utf8')).toBe('./lib.dhall');
});
