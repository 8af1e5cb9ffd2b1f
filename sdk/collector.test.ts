import { Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { ByteCollector, collectBytes } from './collector.ts';

const MIB = 2 ** 20;
const noise = Buffer.from(Array.from({ length: 70_000 }, (_, index) => (index * 31) % 251));
const memoryOf = (parts) =>
  [...new Set(parts.map((part) => part.buffer))].reduce((sum, one) => sum + one.byteLength, 0);

test('whatever is added comes out in order, however it is cut and taken', () => {
  const size = fc.oneof(fc.nat(20), fc.nat(5000), fc.nat(60_000));
  const step = fc.oneof(
    { weight: 6, arbitrary: fc.record({ size, from: fc.nat(9000), isOwn: fc.boolean() }) },
    fc.constantFrom('take' as const, 'bytes' as const),
  );
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const queue = new ByteCollector();
      const added: Uint8Array[] = [];
      const taken: Uint8Array[] = [];
      for (const one of steps) {
        if (one === 'take') taken.push(...queue.take());
        else if (one === 'bytes') queue.bytes();
        else {
          const slice = noise.subarray(one.from, one.from + one.size);
          added.push(slice);
          queue.add(one.isOwn ? new Uint8Array(slice) : slice);
        }
      }
      expect(Buffer.concat([...taken, queue.bytes()]).equals(Buffer.concat(added))).toBe(true);
    }),
    { seed: 1, numRuns: 200 },
  );
});

test.each([1, 100, 5000])('slices of %i bytes take little more memory than they have', (size) => {
  const queue = new ByteCollector();
  while (queue.size < 500_000) {
    queue.add(size === 1 ? noise.subarray(0, 1) : Buffer.alloc(65_536).subarray(0, size));
  }
  const parts = queue.take();
  expect(parts.length).toBeLessThan(40);
  expect(memoryOf(parts)).toBeLessThan(500_000 + 40_000 + Buffer.poolSize);
});

test('a large chunk is kept without a copy', () => {
  const queue = new ByteCollector();
  const chunk = Buffer.alloc(100_000);
  queue.add(chunk);
  expect(queue.bytes().buffer).toBe(chunk.buffer);
});

test('a stream is read up to the limit, and refused by name beyond it', async () => {
  const read = (limit, status?) =>
    collectBytes(Readable.from(['é', Buffer.from('abc')]), { limit, what: 'the form', status });
  expect(String(await read(5))).toBe('éabc');
  await expect(read(4)).rejects.toMatchObject({ status: 413, message: 'the form is over 4 bytes' });
  await expect(read(4, 502)).rejects.toMatchObject({ status: 502 });
});

test('while others have spent the budget, large bodies get 503 and small ones pass', () => {
  const options = { limit: 200 * MIB, what: 'the body' };
  const chunk = Buffer.alloc(MIB);
  const hoarder = new ByteCollector(options);
  onTestFinished(() => hoarder.clear());
  for (let count = 0; count < 200; count++) hoarder.add(chunk);

  const other = new ByteCollector(options);
  other.add(Buffer.alloc(64 * 1024));
  expect(() => other.add('x')).toThrow(expect.objectContaining({ status: 503 }));
  expect(other.size).toBe(0);
  const queue = new ByteCollector();
  queue.add(chunk);
  expect(queue.crowded).toBe(true);

  hoarder.take();
  expect(queue.crowded).toBe(false);
  other.add(chunk);
  expect(other.size).toBe(MIB);
});
