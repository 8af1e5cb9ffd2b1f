import { readdir, readFile } from 'node:fs/promises';
import { expect, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { makeAuthority } from '../../../test/support/certificates.ts';
import { changeTrust } from './change.ts';
import { thisMachine } from './machine.ts';

vi.spyOn(console, 'log').mockReturnValue();

const { cert } = await makeAuthority();

/** A Linux whose root is a scratch folder. Only the commands that copy and remove files are run. */
function machineIn({ dir }, skipped) {
  const run = async (command) =>
    ['install', 'rm'].includes(command[0])
      ? thisMachine().run(command)
      : skipped.push(command.join(' '));
  return { platform: 'linux', root: dir, home: dir, run };
}

test.each([
  ['usr/local/share/ca-certificates', 'update-ca-certificates'],
  ['etc/pki/ca-trust/source/anchors', 'update-ca-trust extract'],
  ['etc/ca-certificates/trust-source/anchors', 'trust extract-compat'],
])('the root goes into %s and out again', async (anchors, refresh) => {
  await using scratch = await Scratch.create({ [`${anchors}/other.crt`]: '' });
  const [folder, skipped] = [`${scratch.dir}/${anchors}`, []];
  await changeTrust('add', cert, ['system'], machineIn(scratch, skipped));
  expect(await readFile(`${folder}/${(await readdir(folder)).sort()[1]}`, 'utf8')).toBe(cert);
  await changeTrust('remove', cert, ['system'], machineIn(scratch, skipped));
  expect([await readdir(folder), skipped]).toEqual([['other.crt'], [refresh, refresh]]);
});

test('a store that fails is reported, and the others are changed all the same', async () => {
  await using scratch = await Scratch.create({ '.mozilla/firefox/profile/cert9.db': '' });
  const skipped = [];
  await expect(changeTrust('add', cert, undefined, machineIn(scratch, skipped))).rejects.toThrow(
    'cannot change the system store',
  );
  expect(skipped).toEqual([
    expect.stringContaining(`certutil -d sql:${scratch.dir}/.mozilla/firefox/profile -A`),
  ]);
});
