// Reading and changing a config by path. Errors without a status of their own are plain ones.
import { HttpError } from '../../../sdk/index.ts';

/** The keys and indexes below `/config/`. */
export type Steps = readonly string[];

export interface Change {
  readonly method: string;
  readonly steps: Steps;
  readonly value: unknown;
}

type Fields = Record<string, unknown>;

const LONGEST_PATH = 256;

const isFields = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

const fieldOf = (fields: Fields, key: string) =>
  Object.hasOwn(fields, key) ? fields[key] : undefined;

export const pathText = (steps: Steps): string => `/config/${steps.join('/')}`;

/** `01` and `+1` are refused, so that one value has one path, which access control can rely on. */
function indexOf(steps: Steps, depth: number, limit: number): number {
  const step = steps[depth] ?? '';
  const place = pathText(steps.slice(0, depth));
  if (!/^(0|[1-9]\d*)$/.test(step)) throw new Error(`invalid array index "${step}" for ${place}`);
  if (Number(step) >= limit) throw new Error(`array index ${step} is out of bounds for ${place}`);
  return Number(step);
}

const deadEnd = (steps: Steps, depth: number) =>
  new Error(`invalid traversal path: ${pathText(steps.slice(0, depth))} is not an object or array`);

/** The value at a path; null if only its last key is missing. */
export function readAt(root: unknown, steps: Steps): unknown {
  const found = steps.reduce((value: unknown, step, depth) => {
    if (Array.isArray(value)) return value[indexOf(steps, depth, value.length)];
    if (isFields(value)) return fieldOf(value, step);
    throw deadEnd(steps, depth);
  }, root);
  return found ?? null;
}

/** The place that a change alters: its own path, or the list if it is a POST to an item. */
export function scopeOf(root: unknown, { method, steps: written }: Change): Steps {
  const steps = written.at(-1) === '...' ? written.slice(0, -1) : written;
  const around = steps.slice(0, -1);
  return method === 'POST' && Array.isArray(readAt(root, around)) ? around : steps;
}

/** A copy of `root` with the change made. What the change does not touch is shared. */
export function withChange(root: unknown, { method, steps: written, value }: Change): unknown {
  const spreads = written.at(-1) === '...';
  const steps = spreads ? written.slice(0, -1) : written;
  if (steps.length > LONGEST_PATH) throw new Error(`the path has over ${LONGEST_PATH} steps`);

  function appendedTo(list: unknown[]): unknown[] {
    if (!spreads) return [...list, value];
    if (!Array.isArray(value)) throw new Error('a path that ends in /... needs an array as body');
    return [...list, ...value];
  }

  /** What takes the place of the value that the path names; undefined for nothing. */
  function replacement(old: unknown): unknown {
    if (method === 'POST') return Array.isArray(old) ? appendedTo(old) : value;
    if (method === 'PUT') {
      if (old !== undefined) throw new HttpError(409, `key already exists: ${pathText(steps)}`);
    } else if (old === undefined && steps.length > 0) {
      throw new HttpError(404, `key does not exist: ${pathText(steps)}`);
    }
    return method === 'DELETE' ? undefined : value;
  }

  function inList(list: unknown[], depth: number): unknown[] {
    const isLast = depth === steps.length - 1;
    if (isLast && method === 'PUT') {
      return list.toSpliced(indexOf(steps, depth, list.length + 1), 0, value);
    }
    // As in Caddy, POST to an item appends to its list.
    const appends = isLast && method === 'POST';
    const index = indexOf(steps, depth, appends ? Infinity : list.length);
    if (appends) return appendedTo(list);
    const item = changed(list[index], depth + 1);
    return item === undefined ? list.toSpliced(index, 1) : list.with(index, item);
  }

  function changed(old: unknown, depth: number): unknown {
    const key = steps[depth];
    if (key === undefined) return replacement(old);
    if (Array.isArray(old)) return inList(old, depth);
    const fields = old ?? (method === 'PUT' ? {} : undefined);
    if (!isFields(fields)) throw deadEnd(steps, depth);
    const copy = { ...fields, [key]: changed(fieldOf(fields, key), depth + 1) };
    if (copy[key] === undefined) delete copy[key];
    return copy;
  }

  return changed(root ?? undefined, 0) ?? null;
}
