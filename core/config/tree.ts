import type { ConfigPath } from '../../sdk/index.ts';
import type { Pace } from '../pace.ts';

/** JSON of this length is parsed in a few milliseconds. */
const PIECE_LENGTH = 256 * 1024;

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

/** A valid config as pieces of text, so that a worker can serve between parsing them. */
export function piecesOf(config: object, longest = PIECE_LENGTH): Piece[] {
  return [...split(config, [], longest)];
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

/**
 * Finds where an object stands in a config, so that modules need not pass paths around. It looks level
 * by level, and no further than it has to, since an index of a large config is larger than that.
 */
export class ConfigTree {
  readonly root: unknown;
  readonly #places = new Map<object, Place | undefined>();
  /** Goes through `#places` while that grows. */
  readonly #unvisited = this.#places.entries();

  constructor(root: unknown) {
    this.root = root;
    if (isContainer(root)) this.#places.set(root, undefined);
  }

  at(path: ConfigPath): unknown {
    return path.reduce<unknown>((value, step) => Object(value)[step], this.root);
  }

  /** Undefined for a value that is not part of the config, such as one that a module made. */
  pathOf(value: unknown): ConfigPath | undefined {
    if (!isContainer(value)) return undefined;
    while (!this.#places.has(value)) {
      const next = this.#unvisited.next().value;
      if (!next) return undefined;
      const [container, parent] = next;
      for (const [key, member] of membersOf(container)) {
        if (isContainer(member)) this.#places.getOrInsert(member, { key, parent });
      }
    }
    const path = [];
    for (let place = this.#places.get(value); place; place = place.parent) path.push(place.key);
    return path.reverse();
  }
}
