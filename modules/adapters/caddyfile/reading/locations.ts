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

  /** A function that finds lines by their path below `root`. It keeps none of the values alive. */
  locator(root: object): Locate {
    const index: Index = { keys: [], sources: [], ends: [] };
    this.#addMembers(index, root, undefined);
    return locatorOf(index);
  }

  #addMembers(index: Index, container: object, around: SourcePosition | undefined): void {
    const { keys, sources, ends } = index;
    const properties = this.#properties.get(container);
    const names = Object.keys(container);
    for (const key of properties ? new Set([...names, ...properties.keys()]) : names) {
      const value: unknown = own(Object(container), key);
      const isContainer = typeof value === 'object' && value !== null;
      const source = (isContainer && this.#values.get(value)) || properties?.get(key) || around;
      const at = keys.push(key) - 1;
      sources.push(source);
      ends.push(0);
      if (isContainer) this.#addMembers(index, value, source);
      if (source !== around || keys.length > at + 1) ends[at] = keys.length;
      else for (const column of [keys, sources, ends]) column.pop();
    }
  }
}

type Locate = (path: ConfigPath) => SourcePosition | undefined;

/** The values that have a line of their own, or hold one that has. Each comes before its members. */
interface Index {
  readonly keys: string[];
  readonly sources: (SourcePosition | undefined)[];
  /** Where the members of each end. */
  readonly ends: number[];
}

/** Gives the line of the value at a path, or of the nearest value around it. */
const locatorOf =
  ({ keys, sources, ends }: Index): Locate =>
  (path) => {
    let [at, end] = [0, keys.length];
    let found: SourcePosition | undefined;
    for (const key of path.map(String)) {
      while (at < end && keys[at] !== key) at = ends[at] ?? end;
      if (at === end) break;
      found = sources[at];
      end = ends[at++] ?? end;
    }
    return found;
  };
