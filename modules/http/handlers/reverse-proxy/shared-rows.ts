import { crc32 } from 'node:zlib';
import type { Context, Counters } from '../../../../sdk/index.ts';

const ROWS = 2048;
const MOST_PROBES = 16;

/** The counters of one key: those of `counters` from `start` on. */
export interface Row {
  readonly counters: Counters;
  readonly start: number;
}

/**
 * Shared counters for keys that only show while serving, such as addresses from DNS. The table has
 * a fixed size, so no client can grow it; once it is crowded, a new key shares the row of another.
 */
export async function sharedRows(ctx: Context, name: string, width: number) {
  const stride = width + 1;
  const counters = await ctx.counters(name, ROWS * stride);
  return (key: string): Row => {
    const mark = crc32(key) + 1;
    const cell = (probe: number) => ((mark + probe) % ROWS) * stride;
    for (let probe = 0; probe < MOST_PROBES; probe++) {
      const at = cell(probe);
      if (counters.get(at) === 0) counters.compareAndSet(at, 0, mark);
      if (counters.get(at) === mark) return { counters, start: at + 1 };
    }
    return { counters, start: cell(0) + 1 };
  };
}
