import { formatTime } from './time-layout.ts';

/** How Go, and so Caddy, prints a time. */
const TIME_LAYOUT = '2006-01-02 15:04:05.999999999 -0700 MST';

/** Where placeholders get their values. An HTTP request is one. */
export interface PlaceholderScope {
  /**
   * The value of a placeholder, by its name without braces. `undefined` means that the name is
   * unknown; `null`, that it is known and has no value.
   */
  placeholder(name: string): unknown;
}

/** Options of `ctx.placeholders`. */
export interface PlaceholderOptions {
  /** What becomes of a placeholder that nothing knows. By default it is kept as it was written. */
  readonly unknown?: 'keep' | 'empty' | 'error';
  /** Changes each value before it is put in, to escape it for the place where it lands. */
  readonly escape?: (value: string, name: string) => string;
}

/** Compiled text. Values are put in once and are never expanded again. */
export interface Template {
  /** The text with the values of `scope`, and of the global placeholders, put in. */
  (scope?: PlaceholderScope): string;
  /** The names of the placeholders in it; none if it is plain text. */
  readonly names: readonly string[];
}

/** A placeholder's value as text, the way templates write it. */
export function placeholderText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (value === undefined || value === null) return '';
  if (value instanceof Error) return value.message;
  if (value instanceof Date) return formatTime(value.getTime(), TIME_LAYOUT, 'local');
  if (value instanceof Uint8Array) return new TextDecoder().decode(value);
  if (Array.isArray(value)) return `[${value.map(placeholderText).join(' ')}]`;
  const isPlain = typeof value === 'object' && value.toString === Object.prototype.toString;
  return isPlain ? JSON.stringify(value) : String(value);
}
