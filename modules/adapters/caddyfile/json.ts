import type { ModuleConfig } from '../../../sdk/index.ts';

export const isObject = (value: unknown): value is ModuleConfig =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Whether a list or object would be written as `[]` or `{}`. */
export const isEmpty = (value: object): boolean =>
  Object.values(value).every((each) => each === undefined);

/** Undefined in place of an empty list or object, which Caddy's JSON leaves out. */
export const unlessEmpty = <T extends object>(value: T): T | undefined =>
  isEmpty(value) ? undefined : value;

/** A text that is the same for equal values, whatever the order of their keys. */
export function fingerprint(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(fingerprint).join()}]`;
  if (!isObject(value)) return JSON.stringify(value ?? null);
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  return `{${keys.sort().map((key) => JSON.stringify(key) + fingerprint(value[key]))}}`;
}

/** Compares texts by their code units, the same in every locale. */
export const order = (a: string, b: string): number => Number(a > b) - Number(a < b);

/** Sets a property whose name comes from the config, where `__proto__` is a name like any other. */
export function put(target: object, key: string, value: unknown): void {
  Object.defineProperty(target, key, {
    value,
    enumerable: true,
    writable: true,
    configurable: true,
  });
}

/** The value of an own property. */
export const own = <T>(target: Readonly<Record<string, T>>, key: string): T | undefined =>
  Object.hasOwn(target, key) ? target[key] : undefined;

/** Copies into `target`, at every depth, what it lacks. */
export function fillIn<T extends object>(target: T, defaults: object): T {
  for (const [key, value] of Object.entries(defaults)) {
    const present = own<unknown>(Object(target), key);
    if (value === undefined) continue;
    if (present === undefined) put(target, key, isObject(value) ? fillIn({}, value) : value);
    else if (isObject(present) && isObject(value)) fillIn(present, value);
  }
  return target;
}

/** Adds to the list that a map has under a key. */
export function append<Key, Value>(lists: Map<Key, Value[]>, key: Key, value: Value): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}
