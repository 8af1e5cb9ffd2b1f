import type { Limits } from '../../sdk/index.ts';

const MIB = 2 ** 20;
const USUAL_MOST_WORKERS = 8;
/** What the program and the main thread take, and what a busy worker needs. */
const BASE_BYTES = 64 * MIB;
const WORKER_BYTES = 96 * MIB;
/** V8 gives two thirds of each to new objects, and would round any other size up. */
const YOUNG_GENERATIONS_MIB = [96, 48, 24, 12];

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
