import { crc32 } from 'node:zlib';
import {
  field,
  parseDuration,
  type ConfigOf,
  type Context,
  type LogRecord,
} from '../../sdk/index.ts';

const SLOTS = 1024;
/** A slot holds the number of its interval and the count in it, so that both change at once. */
const COUNTS = 2 ** 32;
const INTERVALS = 2 ** 20;

export const samplingSchema = field.object(
  {
    interval: field.duration('How long each count lasts. 1s by default.'),
    first: { ...field.integer('How many entries are all kept. 100 by default.'), minimum: 0 },
    thereafter: { ...field.integer('After those, one in so many. 100 by default.'), minimum: 0 },
  },
  'Thins out entries that have the same level and message.',
);

/** Makes the test of whether an entry is kept. All threads count together. */
export async function loadSampler(
  ctx: Context,
  log: string,
  config: ConfigOf<typeof samplingSchema>,
) {
  const length = parseDuration(config.interval, 1000);
  const first = config.first || 100;
  const thereafter = config.thereafter || 100;
  const slots = await ctx.counters(`log sampling ${log}`, SLOTS);
  return ({ level, message, time }: LogRecord): boolean => {
    const slot = crc32(level + message) % SLOTS;
    const base = (Math.floor(time / length) % INTERVALS) * COUNTS;
    for (;;) {
      const seen = slots.get(slot);
      const count = seen >= base && seen < base + COUNTS - 1 ? seen - base + 1 : 1;
      if (!slots.compareAndSet(slot, seen, base + count)) continue;
      return count <= first || (count - first) % thereafter === 0;
    }
  };
}
