import { expect, test } from 'vitest';
import { standardBuild } from '../builder/standard-build.ts';
import { firstPartyIndex } from './first-party.ts';
import { goPlugins } from './go-plugins.ts';

const standard = standardBuild([]).plugins.flatMap(({ plugin }) => plugin.modules);
const offers = [
  { package: 'built in', modules: standard.map(({ id }) => id) },
  ...firstPartyIndex(),
];

test.for(goPlugins)('$path names as its counterpart the plugin that has its module', (plugin) => {
  const offering = offers.find(({ modules }) => modules.includes(plugin.modules[0]));
  expect(plugin.counterpart).toBe(offering?.package);
});

test('no plugin is listed twice', () => {
  const paths = goPlugins.map(({ path }) => path.toLowerCase());
  expect(paths).toEqual([...new Set(paths)]);
});
