import type { Config, ConfigPath } from '../../sdk/index.ts';
import type { SourceText } from './source-text.ts';

export const DEEPEST = 256;
export const TOO_DEEP = `the config is nested deeper than the limit of ${DEEPEST} levels`;
/** Beyond one value for each character, which only aliases can exceed. */
const MOST_ADDED_VALUES = 500_000;
const MOST_TEXT = 100 * 2 ** 20;

/** The line of the value at a path, or of the nearest value around it. */
export type LineFinder = (path: ConfigPath) => number | undefined;

/** How many steps two paths share at their start. */
export function sharedSteps(a: ConfigPath, b: ConfigPath): number {
  const differing = a.findIndex((step, i) => i >= b.length || String(step) !== String(b[i]));
  return differing < 0 ? a.length : differing;
}

/**
 * What a parser returned, as a config of plain JSON within the limits. A value that YAML refers to
 * many times is copied, and counted, each time. `reshape` may change each object once it is copied.
 */
export function toConfig(
  parsed: unknown,
  source: SourceText,
  findLine: LineFinder,
  reshape = (object: Record<string, unknown>, _path: ConfigPath) => object,
): Config {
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
  const isEmpty = source.text.trim() === '';
  return {
    json,
    warnings: isEmpty ? [{ message: 'the config is empty', source: source.position(1) }] : [],
    locate(wanted) {
      const line = findLine(wanted);
      return line === undefined ? undefined : source.position(line);
    },
  };
}
