import { expect, test } from 'vitest';
import { standardBuild } from '../standard-build.ts';
import { standardModuleFiles } from './without.ts';

test('every standard module has a file that --without can leave out', () => {
  const files = standardModuleFiles();
  const ids = standardBuild().plugins.flatMap(({ plugin }) => plugin.modules.map(({ id }) => id));
  expect(ids.filter((id) => !files.has(id))).toEqual([]);
});
