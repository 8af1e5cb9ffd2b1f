// Libraries and data files in a binary whose sources are gone. Each library does what a real one does.
import { globSync, readdirSync, readFileSync } from 'node:fs';
import { mkdir, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { CONFINED, root, workspace } from '../support/program.ts';
import { answering, buildSpace, packageIn, pluginIn, run, TSBUILD } from '../support/tsbuild.ts';

const [ADDON] = globSync(`${root}/node_modules/lightningcss-*/*.node`);

/** By name, the files of each library. */
const LIBRARIES = {
  native: {
    'index.mjs': `import { createRequire } from 'node:module';
      const addon = await Promise.resolve(createRequire(import.meta.url)('./build/' + 'addon.node'));
      export default () => typeof addon.transform;
      export const order = globalThis.ranFirst;`,
    'build/addon.node': readFileSync(ADDON),
  },
  data: {
    'index.js': `exports.read = () => require('fs').readFileSync(require('path').join(__dirname, 'db', 'a.dat'), 'utf8');`,
    'db/a.dat': 'data of a library',
  },
  sloppy: { 'index.js': 'with ({ a: 1 }) { leaked = a + 010; } module.exports = leaked;' },
  single: { 'index.js': `'use strict'; module.exports = class Single {};` },
  loader: {
    'index.js': `exports.load = (name) => require(name);
      exports.optional = () => require('not-installed');
      exports.planted = () => { try { return require('planted'); } catch (error) { return error.code; } };
      exports.fromCaller = (name) => {
        const [, { scriptName }] = require('util').getCallSites();
        return require(require('module').createRequire(scriptName).resolve(name));
      };`,
  },
  threads: {
    'index.js': `const answer = (source) => require('events').once(source, 'message');
      exports.thread = () => answer(new (require('worker_threads').Worker)(require.resolve('./thread.js')));
      exports.child = () => answer(require('child_process').fork(__dirname + '/child.js', ['from a child']));`,
    'thread.js': `require('worker_threads').parentPort.postMessage('from a thread');`,
    'child.js': 'process.send(process.argv[2], () => process.disconnect());',
  },
  'for-bundlers': {
    'index.mjs': `export { default } from './word';`,
    'word.js': `export default 'bundled';`,
  },
  uncompiled: {
    'index.js': 'exports.load = () => require(__dirname + "/build/a.node");',
    'binding.gyp': '{}',
  },
};

/** By name, an expression of the plugin and its value. */
const CASES = {
  'an ES module with an addon': ['native()', 'function'],
  'the order of imports': ['order', 'first'],
  'the data of a library': ['data.read()', 'data of a library'],
  'sloppy code': ['sloppy', '9'],
  'one copy of a library': [
    `loader.load('single') === Single && (await import('single')).default === Single`,
    'true',
  ],
  'a lookup from the caller': [`loader.fromCaller('single') === Single`, 'true'],
  'a library above the folder': ['loader.planted()', 'MODULE_NOT_FOUND'],
  'a thread of a library': ['await threads.thread()', 'from a thread'],
  'a child process of a library': ['(await threads.child())[0]', 'from a child'],
  'a library that only a bundler can load': ['word', 'bundled'],
  'a file by its URL': [`readFileSync(new URL('../data/a.csv', import.meta.url))`, 'a,b'],
  'a file by a computed name': [
    `readFileSync([import.meta.dirname, 'beside', ].join('/') + '.bin')`,
    'beside',
  ],
  'a file by require.resolve': [`readFileSync(common.resolved)`, 'data of a library'],
  'a file by import.meta.resolve': [
    `readFileSync(new URL(import.meta.resolve('data/db/a.dat')))`,
    'data of a library',
  ],
  'the SDK beside a computed require': ['common.sdk.field === sdk.field', 'true'],
  'a computed require': [`common.load('single') === Single`, 'true'],
  'a computed import': [`(await import(['sin', 'gle'].join(''))).default === Single`, 'true'],
  'a thread of the plugin': [
    `await once(new Worker(new URL('thread.ts', import.meta.url)), 'message')`,
    '42',
  ],
  'no secrets': [
    `readdirSync(import.meta.dirname + '/..').sort()`,
    'data,node_modules,package.json,src',
  ],
  'imported files': ['await imported()', '255 true|é|export {};|<p>|1|true|é'],
};

const IMPORTED = `import bytes from './raw.bin' with { type: 'bytes' };
  import text from './note.md' with { type: 'text' };
  import code from './empty.js' with { type: 'text' };
  import page from './page.html';
  import pageBytes from './page.html' with { type: 'bytes' };
  import settings from './settings.json' with { type: 'json' };
  export async function imported(): Promise<string> {
    const late: string = (await import('./note.md', { with: { type: 'text' } })).default;
    const texts: string[] = [text, code, page];
    const isPlain = Object.getPrototypeOf(bytes) === Uint8Array.prototype;
    return [bytes.at(1) + ' ' + isPlain, ...texts, settings.a, pageBytes.byteLength === 3, late].join('|');
  }`;

const FILES = {
  ...Object.assign(
    {},
    ...Object.entries(LIBRARIES).map(([name, files]) =>
      packageIn(`sources/${name}`, { name, main: Object.keys(files)[0] }, files),
    ),
  ),
  ...packageIn(
    'sources/plugin',
    {
      name: 'plugin',
      type: 'module',
      exports: './src/index.ts',
      dependencies: Object.fromEntries(
        Object.keys(LIBRARIES).map((name) => [name, `file:../${name}`]),
      ),
    },
    {
      'src/index.ts': `import './first.ts';
        import * as sdk from 'tsddy/sdk';
        import { once } from 'node:events';
        import { readdirSync, readFileSync } from 'node:fs';
        import { Worker } from 'node:worker_threads';
        import native, { order } from 'native';
        import word from 'for-bundlers';
        import 'uncompiled';
        ${['data', 'sloppy', 'loader', 'threads'].map((name) => `import ${name} from '${name}';`).join('')}
        import Single from 'single';
        import common from './common.cjs';
        import { imported } from './imported.ts';
        export const absent = () => readFileSync(new URL('absent.bin', import.meta.url));
        export const misplaced = () => readFileSync('data/a.csv');
        const cases = [${Object.values(CASES).map(([expression]) => `async () => ${expression}`)}];
        export default ${answering('cases', 'await cases[request.path.slice(1)]().catch(String)')};`,
      'src/first.ts': `globalThis.ranFirst = 'first';`,
      'src/common.cjs': `exports.resolved = require.resolve('data/db/a.dat'); exports.load = (name) => require(name);
        exports.sdk = require('tsddy/sdk');`,
      'src/thread.ts': `import { parentPort } from 'node:worker_threads'; parentPort.postMessage(42 as number);`,
      'src/imported.ts': IMPORTED,
      'src/imported.test.ts': `import assert from 'node:assert';
        import { imported } from './imported.ts';
        assert.equal(await imported(), '${CASES['imported files'][1]}');`,
      'src/raw.bin': Buffer.from([0, 255]),
      'src/note.md': '\ufeffé',
      'src/empty.js': 'export {};',
      'src/page.html': '<p>',
      'src/settings.json': '{"a":1}',
      'src/beside.bin': 'beside',
      'data/a.csv': 'a,b',
      '.env': 'secret',
      '.gitignore': 'secrets.*\n',
      'secrets.json': '{}',
      'server.key': 'secret',
    },
  ),
  'sources/single.ts': `import * as sdk from 'tsddy/sdk';
    import { readFileSync } from 'node:fs';
    import { join } from 'node:path';
    export default ${answering('alone', `readFileSync(join(import.meta.dirname, 'texts', request.path.slice(7)))`)};`,
  'sources/package.json': '{"type":"module","dependencies":{"sloppy":"file:sloppy"}}',
  'sources/threaded.ts': `import * as sdk from 'tsddy/sdk';
    import { once } from 'node:events';
    import { Worker } from 'node:worker_threads';
    export default ${answering('threaded', `await once(new Worker(new URL('worker.ts', import.meta.url)), 'message')`)};`,
  'sources/worker.ts': `import { parentPort } from 'node:worker_threads';
    import value from './value.ts';
    parentPort.postMessage(value);`,
  'sources/value.ts': `export { default } from 'sloppy';`,
  'sources/texts/a.dat': 'beside one file',
  ...pluginIn('borrowing', 'typeof layer4', { imports: `import layer4 from '@tsddy/dns-desec';` }),
};

let space, site, server, built, checks;

beforeAll(async () => {
  space = await buildSpace(FILES);
  built = await space.run(
    '--with ./sources/plugin ./sources/single.ts ./sources/threaded.ts ./borrowing'.split(' '),
  );
  expect(built.status, built.stderr).toBe(0);

  const cwd = space.at('sources/plugin');
  await mkdir(`${cwd}/node_modules`);
  await symlink(root, `${cwd}/node_modules/tsddy`);
  await space.write({ 'sources/plugin/src/types.ts': `import 'tsddy/sdk';` });
  const flags = `--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --resolveJsonModule`;
  checks = {
    test: await run([TSBUILD, 'test'], { cwd, env: space.env }),
    types: await run(
      [`${root}/node_modules/.bin/tsc`, ...flags.split(' '), 'src/types.ts', 'src/imported.ts'],
      { cwd },
    ),
  };
  for (const gone of ['sources', 'cache']) await rm(space.at(gone), { recursive: true });

  await space.write({ 'tmp/node_modules/planted/index.js': `module.exports = 'planted';` });
  const Caddyfile = `{\n${CONFINED}\nadmin off\nworkers 2\n}\n:{$PORT} {
    route {
      alone /alone/*
      borrowing /borrowing
      threaded /threaded
      cases
    }
  }`;
  site = await workspace(
    { Caddyfile },
    { program: [space.at('tsddy')], env: { TMPDIR: space.at('tmp') } },
  );
  server = await site.serve();
}, 200_000);
afterAll(async () => {
  await site?.[Symbol.asyncDispose]();
  await space?.[Symbol.asyncDispose]();
});

test.for(Object.keys(CASES))('%s is as under Node', async (name) => {
  const { text } = await site.send(`/${Object.keys(CASES).indexOf(name)}`);
  expect(text).toBe(CASES[name][1]);
});

test('a plugin of one file has the files that it names', async () => {
  expect((await site.send('/alone/a.dat')).text).toBe('beside one file');
  expect((await site.send('/threaded')).text).toBe('9');
});

test('a first-party plugin that is only imported is locked as a library', async () => {
  expect((await site.send('/borrowing')).text).toBe('object');
  const { plugins } = JSON.parse(readFileSync(space.at('modules.lock'), 'utf8'));
  expect(plugins.borrowing.dependencies['@tsddy/dns-desec'].source).toBe('first-party');
});

test('the binary names no folder of the build', () => {
  const binary = readFileSync(space.at('tsddy'));
  for (const place of [space.dir, `${tmpdir()}/tsbuild-`])
    expect(binary.includes(place)).toBe(false);
});

test('the build warns of just what will be missing', () => {
  expect(built.stderr.trim().split('\n')).toEqual([
    expect.stringMatching(/^Warning: loader may load what is not in the build: not-installed$/),
    expect.stringMatching(/^Warning: uncompiled has no prebuilt addon/),
    expect.stringMatching(/^Warning: plugin\/src\/index\.ts:13 names absent\.bin, which is not in/),
    expect.stringMatching(/^Warning: plugin\/src\/index\.ts:14 reads data\/a\.csv from the folder/),
  ]);
});

test.for(['test', 'types'])('imported files pass the check of %s', (name) => {
  expect(checks[name]).toMatchObject({ status: 0 });
});

test('the files go when the server stops, and it starts without a temporary folder', async () => {
  expect(readdirSync(space.at('tmp'))).toHaveLength(2);
  server.child.kill();
  await server.exited;
  expect(readdirSync(space.at('tmp'))).toEqual(['node_modules']);
  const env = { TMPDIR: space.at('absent'), XDG_RUNTIME_DIR: space.at('tmp') };
  expect(await run([space.at('tsddy'), 'version'], { env })).toMatchObject({ status: 0 });
});
