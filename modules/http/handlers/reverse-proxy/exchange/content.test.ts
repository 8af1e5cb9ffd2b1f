import { randomBytes } from 'node:crypto';
import os from 'node:os';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { ByteCollector, HeaderMap } from '../../../../../sdk/index.ts';
import { buffered } from './content.ts';

const MIB = 2 ** 20;

async function store(bytes, size, options) {
  function* chunks() {
    for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
  }
  const headers = new HeaderMap();
  const response = { onClose: (listener) => onTestFinished(listener) };
  const content = await buffered(Readable.from(chunks()), { headers }, response, options);
  const isSame = async () => (await buffer(content.open())).equals(bytes);
  return { content, isSame, length: headers.get('content-length') };
}

function withoutDisk() {
  const tmpdir = vi.spyOn(os, 'tmpdir').mockReturnValue('/dev/null/absent');
  onTestFinished(() => tmpdir.mockRestore());
}

test('a body in one-byte chunks is kept in few pieces', async () => {
  const { content, isSame } = await store(randomBytes(100_000), 1, { limit: MIB, whole: false });
  expect((await content.open().toArray()).length).toBeLessThan(3);
  expect(await isSame()).toBe(true);
});

test('a body that is too large for memory goes to a file, and can be sent twice', async () => {
  const bytes = randomBytes(17 * MIB + 5);
  const { isSame, length } = await store(bytes, 50_000, { limit: Infinity, whole: false });
  expect([length, await isSame(), await isSame()]).toEqual([`${bytes.length}`, true, true]);
});

test('when neither memory nor disk has room, a body streams, unless it must be measured', async () => {
  const hoarder = new ByteCollector();
  onTestFinished(() => hoarder.clear());
  const block = Buffer.alloc(MIB);
  while (hoarder.size < 130 * MIB) hoarder.add(block);
  withoutDisk();
  const bytes = randomBytes(200_000);
  const { isSame, length } = await store(bytes, 50_000, { limit: MIB, whole: false });
  expect([length, await isSame()]).toEqual([undefined, true]);
  await expect(store(bytes, 50_000, { limit: 0, whole: true })).rejects.toThrow(
    'cannot store the request body',
  );
});
