import { existsSync, globSync, readdirSync, readFileSync } from 'node:fs';
import { cp, rm } from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CONFINED, root, workspace } from '../support/program.ts';
import { answering, buildSpace, packageIn, pluginIn, succeed } from '../support/tsbuild.ts';

const [ADDON] = globSync(`${root}/node_modules/lightningcss-*/*.node`);
const TRAP = { prepare: 'touch {$DIR}/script-ran', postinstall: 'touch {$DIR}/script-ran' };

const FILES = {
  ...packageIn(
    'typed',
    {
      name: '@org/typed',
      type: 'module',
      exports: './src/index.ts',
      dependencies: { library: 'file:../library' },
      scripts: TRAP,
    },
    {
      'src/index.ts': `import * as sdk from 'tsddy/sdk';\nenum Word { hello = 'hello' }\nimport { where } from './where.ts';
      export default ${answering('typed', "[Word.hello, (await import('library')).name, where()]")};`,
      'src/where.ts': `type Unused = 1;\n\nexport const where = (): string => new Error().stack.split('\\n')[1];`,
    },
  ),
  ...packageIn('library', { name: 'library' }, { 'index.js': "exports.name = 'the library';" }),
  ...packageIn(
    'common',
    { name: 'common' },
    {
      'index.js': `const sdk = require('tsddy/sdk');\nmodule.exports = ${answering('common', '{ toString() { throw new sdk.HttpError(418); } }')};`,
    },
  ),
  ...pluginIn('awaiting', 'word', {
    imports: "const word = (await import('node:path')).basename('/a/awaited');",
  }),
  ...pluginIn('calling', '[required.httpClient === httpClient, await called(request.host)]', {
    imports: `import { httpClient } from 'tsddy/sdk/net';
      import required from './required.cjs';
      const called = async (host) => (await httpClient().request('http://' + host + '/packed')).text;`,
  }),
  'calling/required.cjs': "module.exports = require('tsddy/sdk/net');",
  ...pluginIn('packed', "'from a tarball'"),
  ...pluginIn('cloned', "'from git'", { scripts: TRAP }),
  ...packageIn(
    'cloned/plugins/inner',
    { name: 'inner', dependencies: { sibling: 'file:../sibling' } },
    {
      'index.js': `const sdk = require('tsddy/sdk');\nmodule.exports = ${answering('inner', "require('sibling')")};`,
    },
  ),
  ...packageIn(
    'cloned/plugins/sibling',
    { name: 'sibling' },
    { 'index.js': "module.exports = 'from a subfolder';" },
  ),
  ...pluginIn('replacing', 'distance()', {
    imports: "import distance from 'absent';",
    dependencies: { absent: '^9.0.0' },
  }),
  ...packageIn(
    'fork',
    { name: 'absent' },
    { 'index.js': "module.exports = () => 'from the fork';" },
  ),
  ...pluginIn('native', '[typeof addon.transform, own === addon]', {
    imports: `import addon from 'addon';\nimport { createRequire } from 'node:module';
      const own = createRequire(import.meta.url)('addon');`,
    dependencies: { addon: 'file:../addon' },
  }),
  ...packageIn(
    'addon',
    { name: 'addon' },
    {
      'index.js': "module.exports = require(__dirname + '/prebuilt' + '.node');",
      'prebuilt.node': readFileSync(ADDON),
    },
  ),
  'www/index.html': 'embedded é',
  'www/.well-known/bytes': Buffer.from([0, 255, 1]),
};
const HANDLERS = [
  'typed',
  'common',
  'awaiting',
  'calling',
  'packed',
  'cloned',
  'inner',
  'replacing',
  'native',
];
const CADDYFILE = `{
  ${CONFINED}
  admin off
  workers 1
  filesystem inside embedded
}
:{$PORT} {
  ${HANDLERS.map((name) => `${name} /${name}`).join('\n')}
  root * /site
  file_server {
    fs inside
  }
}`;

let space, summary, lockText;
const contentOf = (file) => readFileSync(space.at(file));

beforeAll(async () => {
  space = await buildSpace(FILES);
  await succeed(['tar', 'czf', 'packed.tgz', 'packed'], { cwd: space.dir });
  const git = [
    'git',
    '-C',
    space.at('cloned'),
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.test',
  ];
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'Start'], ['tag', 'v1']])
    await succeed([...git, ...args]);
  const specs = [
    '@org/typed=typed',
    './common',
    space.at('awaiting'),
    './calling',
    'packed.tgz',
    `git+file://${space.at('cloned')}#v1`,
    `git+file://${space.at('cloned')}#v1::path:plugins/inner`,
    './replacing',
    './native',
    '@tsddy/dns-desec',
  ];
  summary = await space.tsbuild([
    ...specs.flatMap((spec) => ['--with', spec]),
    ...'--replace absent=./fork --without http.handlers.acme_server --embed site:www --format js'.split(
      ' ',
    ),
  ]);
  lockText = contentOf('modules.lock').toString();
});
afterAll(() => space?.[Symbol.asyncDispose]());

describe('a build with plugins of every kind', () => {
  let site;
  beforeAll(async () => {
    site = await workspace(
      { Caddyfile: CADDYFILE },
      { program: [process.execPath, space.at('tsddy.js')] },
    );
    await site.serve();
  });
  afterAll(() => site?.[Symbol.asyncDispose]());

  test.for([
    ['/typed', 200, 'hello,the library,    at where (@org/typed/src/where.ts:3)'],
    ['/common', 418, ''],
    ['/awaiting', 200, 'awaited'],
    ['/calling', 200, 'true,from a tarball'],
    ['/packed', 200, 'from a tarball'],
    ['/cloned', 200, 'from git'],
    ['/inner', 200, 'from a subfolder'],
    ['/replacing', 200, 'from the fork'],
    ['/native', 200, 'function,true'],
    ['/', 200, 'embedded é'],
    ['/.well-known/bytes', 200, '\0\ufffd\x01'],
    ['/absent', 404, ''],
  ])('answers %s', async ([target, status, text]) => {
    expect(await site.send(target)).toMatchObject({ status, text });
  });

  test('lists its plugins, and neither lists nor holds what was left out', async () => {
    const { stdout } = await site.run(['list-modules', '--packages', '--versions']);
    expect(stdout).toMatch(/http\.handlers\.typed +v?1\.0\.0 +@org\/typed/);
    expect(stdout).toContain('dns.providers.desec');
    expect(stdout).not.toContain('acme_server');
    expect(contentOf('tsddy.js').includes('modules/tls/acme-server/handler.ts')).toBe(false);
    expect(contentOf('tsddy.js').includes('modules/tls/issuance/acme/issuer.ts')).toBe(true);
    expect((await site.run(['build-info'])).stdout).toContain(lockText.trim());
  });

  test('reports itself, runs no script, and names no place on this machine', () => {
    expect(summary).toMatch(/Built tsddy\.js in [\d.]+ s: 10 plugins, \d+ modules, [\d.]+ MB/);
    expect(existsSync(space.at('script-ran'))).toBe(false);
    for (const place of [space.dir, root])
      expect(contentOf('tsddy.js').includes(place)).toBe(false);
    const integrity = expect.stringMatching(/^sha512-/);
    expect(JSON.parse(lockText)).toMatchObject({
      lockVersion: 1,
      core: { integrity, modules: expect.arrayContaining(['http']) },
      plugins: {
        '@org/typed': {
          source: 'file:typed',
          modules: ['http.handlers.typed'],
          dependencies: { library: { version: '1.0.0', integrity } },
        },
        cloned: { source: expect.stringMatching(/^git\+file:cloned#[\da-f]{40}$/), range: 'v1' },
        inner: { source: expect.stringMatching(/#[\da-f]{40}::path:plugins\/inner$/), range: 'v1' },
      },
    });
  });
});

test('--frozen gives the same bytes in another folder, from the lock and the cache alone', async () => {
  // Here, a locked path leads to some other package.
  await space.write(packageIn('elsewhere/deeper/common', { name: 'stranger' }, {}));
  await cp(space.at('modules.lock'), space.at('elsewhere/deeper/modules.lock'));
  await space.tsbuild(['--frozen'], 'elsewhere/deeper');
  expect(contentOf('elsewhere/deeper/tsddy.js').equals(contentOf('tsddy.js'))).toBe(true);
});

const broken = (code) => packageIn('bad', { name: 'bad', type: 'module' }, { 'index.js': code });
const WITH_BAD = '--with ./bad --format js';

test.for([
  [
    'a peer range',
    WITH_BAD,
    pluginIn('bad', 1, { peerDependencies: { tsddy: '^9' } }),
    /bad@1\.0\.0 needs tsddy \^9, and this is tsddy \d/,
  ],
  [
    'a duplicate ID',
    WITH_BAD,
    broken(`import * as sdk from 'tsddy/sdk'; export default ${answering('subroute', 1)}`),
    /http\.handlers\.subroute is defined by both tsddy and bad/,
  ],
  [
    'a plugin that throws',
    WITH_BAD,
    broken('\nthrow new Error("no luck");'),
    /no luck\s+at .*bad\/index\.js:2(?![^]*probe\.cjs)/,
  ],
  [
    'a missing import',
    WITH_BAD,
    broken('import "./gone.js";'),
    /bad\/index\.js:1: Could not resolve "\.\/gone\.js"/,
  ],
  ['a missing folder', '--with bad=../nowhere', {}, /there is no folder or tarball .*nowhere/],
  ['a plugin named twice', '--with ./common --with common=common', {}, /common is named twice/],
  [
    'an unknown first-party plugin',
    '--with @tsddy/dns-desc',
    {},
    /did you mean "@tsddy\/dns-desec"/,
  ],
  [
    'an unknown module',
    '--without file_server',
    {},
    /did you mean .*"http\.handlers\.file_server"/,
  ],
  ['an unknown target', '--target linux-mips', {}, /unknown target "linux-mips"/],
  ['an old runtime', '--runtime 20.1.0', {}, /name a release of Node 26/],
  ['an unknown flag', '--witH a', {}, /did you mean "--with"/],
  ['--frozen with --with', '--frozen --with a', {}, /does not go with --with/],
  ['a name that is not locked', 'update nobody', {}, /nobody is not in this build/],
  [
    'a damaged lock',
    '--frozen --lock other',
    { other: '{"lockVersion":1}' },
    /other is not a valid lock/,
  ],
  ['a later lock', '--lock other', { other: '{"lockVersion":2}' }, /format version 2/],
  ['a changed embed', '--frozen', { 'www/new': '' }, /integrity hash of file:www has changed/],
  [
    'a changed dependency',
    '--frozen',
    { 'library/index.js': '' },
    /integrity hash of library has changed/,
  ],
])('%s fails the build, and leaves all as it was', async ([, args, files, message]) => {
  await rm(space.at('bad'), { recursive: true, force: true });
  await space.write(files);
  const before = { names: readdirSync(space.dir), output: contentOf('tsddy.js') };
  const { status, stderr } = await space.run(args.split(' '));
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(message) });
  expect(stderr).not.toContain(`${root}/builder`);
  expect(readdirSync(space.dir)).toEqual(before.names);
  expect(contentOf('modules.lock').toString()).toBe(lockText);
  expect(contentOf('tsddy.js').equals(before.output)).toBe(true);
});
