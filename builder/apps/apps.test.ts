import { symlink } from 'node:fs/promises';
import path from 'node:path';
import { expect, test } from 'vitest';
import { Scratch } from '../../test/kit/scratch.ts';
import { hostTarget } from '../targets.ts';
import { packApp } from './pack.ts';
import { foreignAddons } from './targets.ts';

const library = (folder, version, dependencies = {}) => ({
  [`${folder}/package.json`]: JSON.stringify({ version, dependencies }),
  [`${folder}/index.js`]: `module.exports = '${version}';`,
});

test('an app is packed with the versions that each library finds, and without its secrets', async () => {
  await using scratch = await Scratch.create({
    'package.json': '{"dependencies":{"a":"*","b":"*","engine":"*","unused":"*"}}',
    'src/main.js': "require('a'); require('b'); set('engine'); read(__dirname + '/views');",
    'src/views/page.html': '',
    'src/views/.env': '',
    'src/other.js': '',
    '.env': '',
    ...library('store/a/node_modules/a', '1.0.0', { b: '1' }),
    ...library('store/a/node_modules/b', '1.0.0'),
    ...library('node_modules/b', '2.0.0'),
    ...library('node_modules/engine', '1.0.0'),
    ...library('node_modules/unused', '1.0.0'),
  });
  const at = (name) => path.join(scratch.dir, name);
  await symlink(at('store/a/node_modules/a'), at('node_modules/a'));
  const files = await packApp('@tsddy-app/api', 'api', at('src/main.js'));
  expect([...files.keys()].filter((name) => !name.endsWith('package.json'))).toEqual([
    'app/src/main.js',
    'app/src/views/page.html',
    'index.js',
    'node_modules/a/index.js',
    'node_modules/a/node_modules/b/index.js',
    'node_modules/b/index.js',
    'node_modules/engine/index.js',
  ]);
  expect(String(files.get('node_modules/b/index.js'))).toContain('2.0.0');
});

test('native code that is installed for another platform than the target gives a warning', async () => {
  await using scratch = await Scratch.create({
    'node_modules/@tsddy-app/api/node_modules/image/image-darwin-x64.node': '',
  });
  const recipe = { plugins: { '@tsddy-app/api': {} } };
  const warnings = (target) => foreignAddons(recipe, scratch.dir, target);
  expect([...warnings('darwin-x64'), ...warnings(hostTarget())]).toEqual([]);
  expect(warnings('win-x64')).toEqual([expect.stringContaining('--os=win32 --cpu=x64')]);
});
