import type { ConfigPath } from '../../sdk/index.ts';
import type { Pace } from '../pace.ts';

/** JSON of this length is parsed in a few milliseconds. */
const PIECE_LENGTH = 256 * 1024;
const OBJECTS_AT_ONCE = 1024;

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A config as the text that every thread parses. `@id` only names values for the admin API. */
export function configText(json: unknown): string {
  const text = JSON.stringify(json ?? {});
  if (!text.includes('"@id"')) return text;
  return JSON.stringify(json, (key, value: unknown) => (key === '@id' ? undefined : value));
}

/** Members to add to the list or object at `path`, as the JSON of a list of `[key, value]`. */
export interface Piece {
  readonly path: ConfigPath;
  readonly members: string;
}

const isContainer = (value: unknown): value is object =>
  typeof value === 'object' && value !== null;

const membersOf = (container: object): Iterable<[string | number, unknown]> =>
  Array.isArray(container) ? container.entries() : Object.entries(container);

function* split(container: object, path: ConfigPath, longest: number): Generator<Piece> {
  let members = '';
  for (const [key, value] of membersOf(container)) {
    const text = JSON.stringify(value);
    const isLarge = text.length > longest && isContainer(value);
    const empty = Array.isArray(value) ? '[]' : '{}';
    members += `${members && ','}[${JSON.stringify(key)},${isLarge ? empty : text}]`;
    if (!isLarge && members.length < longest) continue;
    yield { path, members: `[${members}]` };
    members = '';
    if (isLarge) yield* split(value, [...path, key], longest);
  }
  if (members) yield { path, members: `[${members}]` };
}

/** The text of a valid config in pieces, so that a worker can serve between parsing them. */
export function piecesOf(text: string, longest = PIECE_LENGTH): Piece[] {
  return [...split(JSON.parse(text), [], longest)];
}

/** Puts together what `piecesOf` has taken apart. */
export async function assemble(pieces: readonly Piece[], pace: Pace): Promise<unknown> {
  const root = {};
  for (const { path, members } of pieces) {
    const container = path.reduce((at, step) => at[step], Object(root));
    for (const [key, value] of JSON.parse(members)) {
      // Assigning to `__proto__` would not make a member.
      if (key !== '__proto__') container[key] = value;
      else
        Object.defineProperty(container, key, {
          value,
          enumerable: true,
          writable: true,
          configurable: true,
        });
    }
    await pace.pause();
  }
  return root;
}

/** Where a value stands: under which key, and where that which holds it stands. */
interface Place {
  readonly key: string | number;
  readonly parent: Place | undefined;
}

/** Finds where an object stands in a config, so that modules need not pass paths around. */
export class ConfigTree {
  readonly root: unknown;
  #places?: Map<unknown, Place | undefined>;

  constructor(root: unknown) {
    this.root = root;
  }

  /** Undefined for a value that is not part of the config, such as one that a module made. */
  pathOf(value: unknown): ConfigPath | undefined {
    if (!this.#places) Array.from(this.#index());
    if (!this.#places?.has(value)) return undefined;
    const path = [];
    for (let place = this.#places.get(value); place; place = place.parent) path.push(place.key);
    return path.reverse();
  }

  /** Does in slices what the first `pathOf` would do at once. */
  async prepare(pace: Pace): Promise<void> {
    for (const _ of this.#index()) await pace.pause();
  }

  /** The index is larger than the config, and once that runs, little but an error needs it. */
  dropIndex(): void {
    this.#places = undefined;
  }

  *#index(): Generator<void> {
    const places = new Map<unknown, Place | undefined>();
    const pending: [unknown, Place | undefined][] = [[this.root, undefined]];
    for (let count = 1, next; (next = pending.pop()); count++) {
      const [value, parent] = next;
      if (!isContainer(value)) continue;
      // Only an object is the config of a module.
      if (!Array.isArray(value)) places.set(value, parent);
      for (const [key, member] of membersOf(value)) {
        if (isContainer(member)) pending.push([member, { key, parent }]);
      }
      if (count % OBJECTS_AT_ONCE === 0) yield;
    }
    this.#places = places;
  }
}
