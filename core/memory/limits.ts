import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import path from 'node:path';

const MIB = 2 ** 20;
const USUAL_MOST_WORKERS = 8;
/** What the program and the main thread take, and what a busy worker needs. */
const BASE_BYTES = 64 * MIB;
const WORKER_BYTES = 96 * MIB;
/** V8 gives two thirds of each to new objects, and would round any other size up. */
const YOUNG_GENERATIONS_MIB = [96, 48, 24, 12];

/** What this process may use. */
export interface Limits {
  readonly cores: number;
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
export function readLimits(root = ''): Limits {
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

/** How many workers there are unless the config says. */
export function usualWorkers({ cores, bytes }: Limits): number {
  const affordable = Math.floor((bytes - BASE_BYTES) / WORKER_BYTES);
  return Math.max(Math.min(cores, affordable, USUAL_MOST_WORKERS), 1);
}

/** The most for each worker's new objects. More saves CPU time when many requests are in flight. */
export function youngGenerationMib({ bytes }: Limits, workers: number): number {
  const share = bytes / MIB / 5 / workers;
  return YOUNG_GENERATIONS_MIB.find((size) => size <= share) ?? Math.min(...YOUNG_GENERATIONS_MIB);
}
