import { utimes } from 'node:fs/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Scratch } from '../../../test/kit/scratch.ts';
import { makeAuthority } from '../../../test/support/certificates.ts';
import { FileStorage } from '../../storage/file-system/storage.ts';
import { cleanStorage } from './cleaning.ts';

const DAY = 86_400_000;

test('cleaning removes what expired two weeks ago, and is not repeated within its interval', async () => {
  const authority = await makeAuthority();
  const stored = (name, { cert, key }) => ({
    [`certificates/x/${name}/${name}.crt`]: cert,
    [`certificates/x/${name}/${name}.key`]: key,
  });
  const [old, recent] = [
    await authority.issue('old'),
    await authority.issue('recent', { lifetime: 9 * DAY }),
  ];
  await using folder = await Scratch.create({
    ...stored('old', old),
    ...stored('recent', recent),
    ...stored('used', old),
    'ocsp/old': '',
    'ocsp/new': '',
  });
  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + 15 * DAY);
  await utimes(`${folder.dir}/ocsp/new`, new Date(), new Date());
  const storage = new FileStorage(folder.dir);
  const spared = new Set(['certificates/x/used/used.crt']);
  const { signal } = new AbortController();
  const clean = () => cleanStorage(storage, { interval: DAY, spared, log: { info() {} }, signal });
  await clean();
  expect(await storage.list('', { recursive: true })).toEqual([
    ...Object.keys(stored('recent', recent)),
    ...Object.keys(stored('used', old)),
    'last_clean.json',
    'ocsp/new',
  ]);
  await folder.write(stored('old', old));
  await clean();
  expect(await storage.list('certificates/x')).toHaveLength(3);
});
