import { Readable, Writable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { finished } from 'node:stream/promises';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { limitReadAhead, pump } from './index.ts';

/** Gives its bursts of chunks as TLS does: all of a burst, whether or not they are wanted. */
function bursting(bursts) {
  const source = new Readable({
    read: () =>
      setImmediate(() => {
        source.reads++;
        for (const chunk of bursts.shift() ?? [null]) source.push(chunk);
      }),
  });
  return Object.assign(source, { reads: 0 });
}

test('every byte arrives in order, by pump or by iteration, however it is cut and delayed', async () => {
  const sizes = fc.array(fc.oneof(fc.constant(1), fc.integer({ min: 1, max: 40_000 })), {
    minLength: 1,
  });
  await fc.assert(
    fc.asyncProperty(fc.array(sizes), fc.array(fc.boolean()), async (cuts, delays) => {
      let count = 0;
      const bursts = cuts.map((burst) => burst.map((size) => Buffer.alloc(size, ++count)));
      const whole = Buffer.concat(bursts.flat());
      const copies = [[], []];
      const targets = copies.map(
        (copy) =>
          new Writable({
            write: (chunk, _, done) => (delays[copy.push(chunk) % 7] ? setImmediate(done) : done()),
          }),
      );
      pump(limitReadAhead(bursting([...bursts])), targets);
      await Promise.all(targets.map((target) => finished(target)));
      const iterated = await buffer(limitReadAhead(bursting([...bursts])));
      return [...copies, [iterated]].every((copy) => Buffer.concat(copy).equals(whole));
    }),
    { seed: 3, numRuns: 100 },
  );
});

test.for([
  [1, 10_000],
  [65_536, 1],
])(
  'a target that takes nothing leaves one burst of %i-byte chunks waiting, in few pieces',
  async ([size, count]) => {
    const source = bursting(Array(50).fill(Array(count).fill(Buffer.alloc(size))));
    const target = new Writable({ write() {} });
    pump(limitReadAhead(source), [target]);
    for (let turns = 0; turns < 60; turns++) await turn();
    expect(source.reads).toBe(1);
    expect(target.writableBuffer.length + source.readableBuffer.length).toBeLessThan(40);
  },
);

test('a source that has already ended ends the target', async () => {
  const source = Readable.from([]);
  await finished(source.resume());
  const target = new Writable();
  pump(source, [target]);
  expect(target.writableEnded).toBe(true);
});
