// What cuts off a runaway template.

/** Of a template's source, its output, and any text made on the way. */
export const MOST_TEXT = 32 * 1024 * 1024;
/** Of a list that a function makes up, such as `until`. */
export const MOST_ITEMS = 1_000_000;
/** Of includes and template calls inside each other. */
export const MOST_DEPTH = 200;
/** Of loop turns and calls. */
export const MOST_STEPS = 5_000_000;
/** Of work for one response, without the time spent waiting. */
export const MOST_MILLISECONDS = 5000;

export function checkSize(size: number, most = MOST_TEXT): void {
  if (size > most) throw new Error(`the result is too large; the limit is ${most}`);
}

export function bounded(text: string): string {
  checkSize(text.length);
  return text;
}

/** Like `map` and `join`, but fails before it has used up the memory. */
export function joinBounded<T>(items: Iterable<T>, separator: string, text: (item: T) => string) {
  let result: string | undefined;
  for (const item of items) {
    result = bounded(result === undefined ? text(item) : result + separator + text(item));
  }
  return result ?? '';
}
