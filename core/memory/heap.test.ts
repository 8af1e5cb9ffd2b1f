import { getHeapStatistics } from 'node:v8';
import { expect, test } from 'vitest';
import { Heap } from './heap.ts';

const megabytes = () => getHeapStatistics().total_physical_size / 2 ** 20;

// V8 is reached by the names of its symbols, which another release of Node might change.
test.skipIf(process.platform === 'win32')('a heap gives back what its garbage took', async () => {
  const lists = [Array.from({ length: 1_000_000 }, (_, index) => ({ index, name: `n${index}` }))];
  const full = megabytes();
  lists.pop();
  const heap = new Heap();
  // The first collection may be one that was under way, and that has marked the garbage as alive.
  await expect.poll(() => (heap.shrink(true), megabytes())).toBeLessThan(full - 40);
});
