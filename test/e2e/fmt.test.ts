import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { expect, test } from 'vitest';
import { workspace } from '../support/program.ts';

const untidy = ':80 {\n  abort\n}\n';
const tidy = ':80 {\n\tabort\n}\n';

test('fmt prints the result, and fails until the file has been overwritten', async () => {
  await using space = await workspace({ Caddyfile: untidy });
  expect(await space.run(['fmt'])).toMatchObject({
    status: 1,
    stdout: tidy,
    stderr: expect.stringContaining('Caddyfile:2: the file is not formatted'),
  });
  expect(await space.run(['fmt', '-w', 'Caddyfile'])).toEqual({
    status: 0,
    stdout: '',
    stderr: '',
  });
  expect(await readFile(path.join(space.dir, 'Caddyfile'), 'utf8')).toBe(tidy);
  expect(await space.run(['fmt', '-c', 'Caddyfile'])).toEqual({
    status: 0,
    stdout: tidy,
    stderr: '',
  });
});

test('fmt --diff marks the lines that change', async () => {
  await using space = await workspace({ site: Buffer.from(`\uFEFF${untidy}`, 'utf16le') });
  expect(await space.run(['fmt', '--diff', 'site'])).toMatchObject({
    status: 1,
    stdout: '  :80 {\n-   abort\n+ \tabort\n  }\n  \n',
  });
});

test('fmt filters standard input', async () => {
  await using space = await workspace();
  const result = await space.run(['fmt', '--overwrite', '-'], { input: untidy });
  expect(result).toEqual({ status: 0, stdout: tidy, stderr: '' });
});
