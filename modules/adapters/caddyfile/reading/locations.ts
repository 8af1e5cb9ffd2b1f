import type { ConfigPath, SourcePosition } from '../../../../sdk/index.ts';
import { own } from '../json.ts';

/** More than any set of options has. */
const MOST_COMPARED = 200;

/** Remembers which line made each object of the JSON, and each property that has a line to itself. */
export class Locations {
  readonly #values = new Map<unknown, SourcePosition>();
  readonly #properties = new Map<unknown, Map<string, SourcePosition>>();
  /** Objects that get a property from each line, and are too large to be compared after each. */
  readonly #tables = new WeakSet<object>();

  /** The first mark of a value stays, since it comes from the line nearest to it. */
  mark<T>(value: T, source: SourcePosition | undefined): T {
    if (source && typeof value === 'object' && !this.#values.has(value)) {
      this.#values.set(value, source);
    }
    return value;
  }

  markProperty(target: object, key: string, source: SourcePosition): void {
    this.#properties.set(target, (this.#properties.get(target) ?? new Map()).set(key, source));
  }

  /** Marks each property of `target` that `change` sets. */
  markChanges(target: object, source: SourcePosition, change: () => void): void {
    if (this.#tables.has(target)) return change();
    const before: Readonly<Record<string, unknown>> = { ...target };
    change();
    const after = Object.entries(target);
    for (const [key, value] of after) {
      if (value !== own(before, key)) this.markProperty(target, key, source);
    }
    if (after.length > MOST_COMPARED) this.#tables.add(target);
  }

  /** Gives a copy the marks of an original, where it has none of its own. */
  carry<T>(original: unknown, copy: T): T {
    const [theirs, ours] = [this.#properties.get(original), this.#properties.get(copy)];
    if (theirs) this.#properties.set(copy, ours ? new Map([...theirs, ...ours]) : theirs);
    return this.mark(copy, this.#values.get(original));
  }

  of(value: unknown): SourcePosition | undefined {
    return this.#values.get(value);
  }

  /** The line of the value at `path` below `root`, or of the nearest value around it. */
  locate(root: unknown, path: ConfigPath): SourcePosition | undefined {
    let value = root;
    let found: SourcePosition | undefined;
    for (const step of path) {
      const property = this.#properties.get(value)?.get(String(step));
      value = own(Object(value), String(step));
      found = this.#values.get(value) ?? property ?? found;
    }
    return found;
  }
}
