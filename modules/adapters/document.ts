import type { Config, ConfigPath } from '../../sdk/index.ts';
import type { SourceText } from './source-text.ts';

export const DEEPEST = 256;
export const TOO_DEEP = `the config is nested deeper than the limit of ${DEEPEST} levels`;
/** Beyond one value for each character, which only aliases can exceed. */
const MOST_ADDED_VALUES = 500_000;
const MOST_TEXT = 100 * 2 ** 20;

/** Where a value starts in the text, and where its members do. */
export class Place {
  offset: number;
  members: Map<string, Place> | undefined;

  constructor(offset: number) {
    this.offset = offset;
  }

  /** The place of a member. `offset` is used if it has none yet. */
  member(step: string | number, offset: number): Place {
    return (this.members ??= new Map()).getOrInsertComputed(String(step), () => new Place(offset));
  }
}

/** Finds the line of the value at a path, or of the nearest value around it. */
function lineFinder(source: SourceText, findPlaces: () => Place) {
  // Most configs never need them, but one may have a warning for each of its sites.
  let root: Place | undefined;
  return (path: ConfigPath): number | undefined => {
    let place = (root ??= findPlaces());
    for (const step of path) {
      const member = place.members?.get(String(step));
      if (!member) break;
      place = member;
    }
    return place === root ? undefined : source.lineAt(place.offset);
  };
}

/**
 * What a parser returned, as a config of plain JSON within the limits; undefined stands for a text
 * without any value. A value that YAML refers to many times is copied, and counted, each time.
 * `reshape` may change each object once it is copied.
 */
export function toConfig(
  parsed: unknown,
  source: SourceText,
  findPlaces: () => Place,
  reshape = (object: Record<string, unknown>, _path: ConfigPath) => object,
): Config {
  const findLine = lineFinder(source, findPlaces);
  const path: (string | number)[] = [];
  let values = 0;
  let characters = 0;
  const refuse = (message: string) => source.error(message, findLine(path) ?? 1);

  function copyAt(step: string | number, value: unknown): unknown {
    if (path.push(step) > DEEPEST) throw refuse(TOO_DEEP);
    if (typeof step === 'string') characters += step.length;
    const copied = copy(value);
    path.pop();
    return copied;
  }

  function copy(value: unknown): unknown {
    if (typeof value === 'string') characters += value.length;
    if (++values > source.text.length + MOST_ADDED_VALUES || characters > MOST_TEXT) {
      throw refuse('aliases expand beyond the limit of 500,000 values or 100 MiB of text');
    }
    if (typeof value === 'number' && !Number.isFinite(value)) {
      throw refuse(`${value} is not a number that JSON can hold`);
    }
    if (typeof value !== 'object' || value === null) return value;
    if (value instanceof Date) return value.toISOString();
    if (Array.isArray(value)) return value.map((item, index) => copyAt(index, item));
    const entries = Object.entries(value).map(([key, each]) => [key, copyAt(key, each)]);
    return reshape(Object.fromEntries(entries), path);
  }

  const json = copy(parsed ?? null);
  if (typeof json !== 'object' || Array.isArray(json)) {
    throw source.syntaxError('a config must be an object, with fields such as "apps"', 1);
  }
  // It points an editor to the output of `tsddy schema`, and is no setting.
  if (json) Reflect.deleteProperty(json, '$schema');
  const empty = parsed === undefined;
  return {
    json,
    empty,
    warnings: empty ? [{ message: 'the config is empty', source: source.position(1) }] : [],
    locate(wanted) {
      const line = findLine(wanted);
      return line === undefined ? undefined : source.position(line);
    },
  };
}
