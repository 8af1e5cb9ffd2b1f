import { mkdir, readdir, readFile, utimes, writeFile } from 'node:fs/promises';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { startModule, storageContract } from '../../test/kit/index.ts';
import { Scratch } from '../../test/kit/scratch.ts';
import { exportArchive, importArchive } from './archive.ts';
import { FileStorage } from './file-system/storage.ts';

describe.each(['file_system', 'memory'])('%s', (name) => {
  let started;
  beforeAll(async () => {
    started = await startModule(
      `storage.${name}`,
      name === 'memory' ? {} : { root: '{$DIR}/keys' },
    );
  });
  afterAll(() => started.stop());

  storageContract(test, () => [started.instance, started.instance]);

  test.each(['../out', 'a/../../out', '/out', 'a//b', 'a\\b', ''])(
    'the key %j is refused',
    async (key) => {
      await expect(started.instance.store(key, Buffer.from('x'))).rejects.toThrow(
        'not a storage key',
      );
      await expect(started.instance.delete(key)).rejects.toThrow('not a storage key');
    },
  );
});

test('a listing removes what a crashed write left long ago, but no write in progress', async () => {
  const [old, fresh] = ['.0000000000000000.tmp', '.1111111111111111.tmp'];
  await using folder = await Scratch.create({ [`pki/${old}`]: 'key', [`pki/${fresh}`]: 'key' });
  await utimes(`${folder.dir}/pki/${old}`, 0, 0);
  expect(await new FileStorage(folder.dir).list('', { recursive: true })).toEqual([]);
  expect(await readdir(`${folder.dir}/pki`)).toEqual([fresh]);
});

describe('lock files', () => {
  const updated = (ago) =>
    JSON.stringify({ created: new Date(0), updated: new Date(Date.now() - ago) });
  const left = (content) => Scratch.create({ 'locks/issue_cert_wildcard_.a.lock': content });

  test('one that was refreshed within 10 s is waited for', async () => {
    await using folder = await left(updated(3000));
    const signal = AbortSignal.timeout(400);
    await expect(new FileStorage(folder.dir).lock('issue_cert_*.a', { signal })).rejects.toThrow(
      'timeout',
    );
  });

  test('a stale one is taken over by one waiter at a time', async () => {
    await using folder = await left(updated(10_500));
    const holders = [];
    let holding = 0;
    const takeTurn = async () => {
      const lock = await new FileStorage(folder.dir).lock('issue_cert_*.a');
      holders.push(++holding);
      await readdir(folder.dir);
      holding--;
      await lock.release();
    };
    await Promise.all(Array.from({ length: 6 }, takeTurn));
    expect(holders).toEqual([1, 1, 1, 1, 1, 1]);
    expect(await readdir(`${folder.dir}/locks`)).toEqual([]);
  });

  test('an empty one is read again before it counts as stale', async () => {
    await using folder = await left('');
    const storage = new FileStorage(folder.dir);
    await expect(
      storage.lock('issue_cert_*.a', { signal: AbortSignal.timeout(300) }),
    ).rejects.toThrow('timeout');
    await (await storage.lock('issue_cert_*.a')).release();
  });

  test('its holder refreshes it every 5 s, and leaves alone one that replaced it', async () => {
    await using folder = await Scratch.create();
    const file = `${folder.dir}/locks/a.lock`;
    const read = async () => JSON.parse(await readFile(file, 'utf8'));
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'Date'] });
    const lock = await new FileStorage(folder.dir).lock('a');
    vi.advanceTimersByTime(5000);
    vi.useRealTimers();
    await expect
      .poll(async () => Date.parse((await read()).updated) - Date.parse((await read()).created))
      .toBe(5000);
    await new FileStorage(folder.dir).delete('locks/a.lock');
    await writeFile(file, '"next"');
    await lock.release();
    expect(await read()).toBe('next');
  });
});

describe('archives', () => {
  test('hold every value, under keys of any length, and neither locks nor unfinished writes', async () => {
    const long = `certificates/${'n'.repeat(120)}/${'n'.repeat(120)}.crt`;
    await using folder = await Scratch.create({
      [`from/${long}`]: 'long',
      'from/empty': '',
      'from/locks/a.lock': '',
      'from/.0123456789abcdef.tmp': '',
    });
    await mkdir(`${folder.dir}/from/hollow`);
    const [from, to] = ['from', 'to'].map((name) => new FileStorage(`${folder.dir}/${name}`));
    expect(await importArchive(from, await exportArchive(to))).toBe(0);
    await importArchive(to, await exportArchive(from));
    expect(await to.list('', { recursive: true })).toEqual([long, 'empty']);
    expect(String(await to.load(long))).toBe('long');
  });

  test('change nothing if they are cut short, are no archive, or lead out of the storage', async () => {
    await using folder = await Scratch.create();
    const storage = new FileStorage(folder.dir);
    const archiveOf = (...keys) =>
      exportArchive({
        list: async () => keys,
        load: async () => Buffer.alloc(2000),
        stat: async () => undefined,
      });
    const bad = [
      (await archiveOf('a', 'b')).subarray(0, 3500),
      Buffer.from('text'),
      await archiveOf('a', 'b/../../c'),
    ];
    for (const archive of bad)
      await expect(importArchive(storage, archive)).rejects.toThrow('cannot be imported');
    expect(await storage.list('')).toEqual([]);
  });
});
