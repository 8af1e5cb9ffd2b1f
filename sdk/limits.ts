// What the machine, or the container, lets this process use. Every budget is sized from here.
import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import path from 'node:path';

/** What this process may use. */
export interface Limits {
  readonly cores: number;
  /** Of memory, for all threads together. */
  readonly bytes: number;
}

function read(file: string): string {
  try {
    return readFileSync(file, 'latin1');
  } catch {
    return '';
  }
}

/** A limit that is absent, `max` or `-1` is none. */
const limitOf = (value: number) => (value > 0 ? value : Infinity);
const numbersIn = (folder: string, ...names: string[]) =>
  names.flatMap((name) => read(path.join(folder, name)).split(' ').map(Number));

/**
 * The folders of this process's control group and those above it. A container often sees its own
 * group as the top one, and then only that folder exists.
 */
function* groupFolders(root: string): Generator<{ folder: string; controllers: string[] }> {
  for (const [, names = '', group = ''] of read(`${root}/proc/self/cgroup`).matchAll(
    /^\d+:(.*?):(\/.*)$/gm,
  )) {
    const steps = group.split('/').filter(Boolean);
    for (let depth = 0; depth <= steps.length; depth++) {
      const folder = path.join(root, '/sys/fs/cgroup', names, ...steps.slice(0, depth));
      yield { folder, controllers: names.split(',') };
    }
  }
}

/** Node itself misses the limits of parent groups, and a CPU limit of cgroup v1 in a container. */
export function limitsUnder(root: string): Limits {
  let [cores, bytes] = [availableParallelism(), totalmem()];
  for (const { folder, controllers } of groupFolders(root)) {
    const isV2 = controllers[0] === '';
    if (isV2 || controllers.includes('memory')) {
      const files = isV2 ? ['memory.max', 'memory.high'] : ['memory.limit_in_bytes'];
      bytes = Math.min(bytes, ...numbersIn(folder, ...files).map(limitOf));
    }
    if (isV2 || controllers.includes('cpu')) {
      const files = isV2 ? ['cpu.max'] : ['cpu.cfs_quota_us', 'cpu.cfs_period_us'];
      const [quota = 0, period = 0] = numbersIn(folder, ...files);
      cores = Math.min(cores, Math.ceil(limitOf(quota / period)));
    }
  }
  return { cores, bytes };
}

/** Many modules ask when a thread starts. A later reload must still see limits that have changed. */
const FRESH_MS = 1000;
let latest: { limits: Limits; readAt: number } | undefined;

/**
 * The cores and the memory that the whole server may use: the limits of its container or systemd
 * unit, or else the machine's. It reads files, so call it once, to size a cache or a queue.
 *
 * @example
 * const MOST_CACHED_BYTES = Math.min(readLimits().bytes / 64, 2 ** 24);
 */
export function readLimits(): Limits {
  const now = performance.now();
  if (!latest || now - latest.readAt > FRESH_MS) latest = { limits: limitsUnder(''), readAt: now };
  return latest.limits;
}
