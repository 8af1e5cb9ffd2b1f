import { expect, test } from 'vitest';
import { namedPaths } from './named-paths.ts';

test.for([
  [`read(new URL('./a.bin', import.meta.url))`, ['/p/src/a.bin']],
  [`read(fileURLToPath(new URL("../data/a.bin", import.meta.url)))`, ['/p/data/a.bin']],
  ['read(new URL(`./tiles/t-${x}.png`, import.meta.url))', ['/p/src/tiles']],
  [`read(path.join(__dirname, '..', 'views'))`, ['/p/views']],
  [`read(require('node:path').join(__dirname, 'views'))`, ['/p/src/views']],
  [`read((0, path_1.join)(__dirname, '..', 'views'))`, ['/p/views']],
  [`read(resolve(import.meta.dirname, 'views', name))`, ['/p/src/views']],
  ['read(join(__dirname, `texts/${name}.txt`))', ['/p/src/texts']],
  [`read(join(__dirname, 'texts', 'page-' + name))`, ['/p/src/texts']],
  [`read(__dirname + '/a' + '.bin')`, ['/p/src/a.bin']],
  [`read(__dirname + '/texts/page-' + name)`, ['/p/src/texts']],
  ['read(`${import.meta.dirname}/a.bin`)', ['/p/src/a.bin']],
  [
    `const here = path.dirname(url.fileURLToPath(import.meta.url));
    const data = join(here, 'data');
    read(join(data, 'a.bin'));`,
    ['/p/src/data', '/p/src/data/a.bin'],
  ],
  [`const base = new URL('.', import.meta.url); read(new URL('a.bin', base))`, ['/p/src/a.bin']],
  [
    `const base = new URL('d/', import.meta.url); read(new URL('a', base))`,
    ['/p/src/d', '/p/src/d/a'],
  ],
  [`read(join(__dirname, name)); createRequire(import.meta.url)`, []],
  [`// read(join(__dirname, 'a.bin'))`, []],
  [`read(join(elsewhere, 'a.bin'), new URL('https://a.test/b', import.meta.url))`, []],
])('%s names %j', ([code, paths]) => {
  expect(namedPaths('/p/src/index.ts', code)).toEqual(paths);
});
