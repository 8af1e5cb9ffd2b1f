import { buffer } from 'node:stream/consumers';
import { gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openGzip } from './gzip-stream.ts';

const TEXT = Buffer.from(
  Array.from({ length: 40_000 }, (_, n) => `line ${(n * n) % 977}\n`).join(''),
);

function compress(steps) {
  const { stream, flush } = openGzip({ level: 5 });
  let at = 0;
  for (const step of steps) {
    if (step === 'flush') flush(() => {});
    else stream.write(TEXT.subarray(at, (at += step)));
  }
  return buffer(stream.end()).then((output) => ({ output, input: TEXT.subarray(0, at) }));
}

test('zlib reads back what was written, however it was cut and flushed', async () => {
  const step = fc.oneof(fc.nat(50), fc.nat(20_000), fc.nat(150_000), fc.constant('flush'));
  const property = fc.asyncProperty(fc.array(step), async (steps) => {
    const { output, input } = await compress(steps);
    expect(gunzipSync(output).equals(input)).toBe(true);
  });
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test('a body in small parts comes out nearly as short as a whole one', async () => {
  const { output, input } = await compress(Array(3000).fill(100));
  expect(output.length).toBeLessThan(1.25 * gzipSync(input, { level: 5 }).length);
});
