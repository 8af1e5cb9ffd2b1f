import { addUp, type ModuleConfig } from '../../../../sdk/index.ts';
import type { Line } from './line.ts';

/** How each line of a block is read, by its name. */
export type Readers<Target> = Readonly<Record<string, (line: Line, target: Target) => unknown>>;

/** Turns the readers of one part of a target into readers of the whole. */
export function within<Target, Part extends object>(
  partOf: (target: Target) => Part,
  readers: Readers<Part>,
): Readers<Target> {
  return Object.fromEntries(
    Object.entries(readers).map(([name, read]) => [
      name,
      (line: Line, target: Target) => line.apply(partOf(target), read),
    ]),
  );
}

/** A reader that sets one property, and leaves out a zero as Caddy's JSON does. */
export const set =
  (key: string, read: (line: Line) => unknown) => (line: Line, config: ModuleConfig) =>
    (config[key] = read(line) || undefined);

/** A reader that adds to a list. */
export const add =
  (key: string, read: (line: Line) => unknown = (line) => line.args(1)) =>
  (line: Line, config: ModuleConfig) =>
    (config[key] = addUp(Array.isArray(config[key]) ? config[key] : [], [read(line)].flat()));

export const text = (key: string) => set(key, (line) => line.arg('value'));
export const words = (key: string) => set(key, (line) => line.args(1));
export const duration = (key: string) => set(key, (line) => line.duration());
export const flag = (key: string) => set(key, () => true);

/** Reads an option that Caddy turns on whatever follows it, as in `debug true`. */
export function turnOn(line: Line): true {
  if (line.remaining > 0) {
    line.warn(
      `"${line.args().join(' ')}" has no effect: ${line.name} is on wherever it is written`,
    );
  }
  return true;
}

/** A reader for an option of older versions that is safe to do without. */
export const obsolete = (reason: string) => (line: Line) => {
  line.args();
  line.warn(`${line.name} has no effect any more: ${reason}`);
};
