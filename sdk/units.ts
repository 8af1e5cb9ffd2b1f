const NANOSECONDS: Readonly<Record<string, number>> = {
  ns: 1,
  us: 1e3,
  µs: 1e3,
  μs: 1e3,
  ms: 1e6,
  s: 1e9,
  m: 60e9,
  h: 3600e9,
  d: 86_400e9,
};
const DURATION_PART = /(\d+(?:\.\d*)?|\.\d+)(ns|us|\u00b5s|\u03bcs|ms|s|m|h|d)/gy;

/**
 * A duration of a config in milliseconds. It is written as nanoseconds, or as text such as `1m30s`
 * with the units ns, us, ms, s, m, h and d. As in Caddy, one that is absent or zero gives `fallback`.
 */
export function parseDuration(value: string | number | undefined, fallback = 0): number {
  if (typeof value !== 'string') return value ? value / 1e6 : fallback;
  const text = value.replace(/^[+-]/, '');
  if (text === '0') return fallback;
  let total = 0;
  let length = 0;
  for (const [part, amount, unit = ''] of text.matchAll(DURATION_PART)) {
    total += Math.round(Number(amount) * (NANOSECONDS[unit] ?? 0));
    length += part.length;
  }
  if (length === 0 || length !== text.length || total > 2 ** 63) {
    throw new Error(`"${value}" is not a duration; write it like 500ms, 30s, 1h30m or 7d`);
  }
  return (value.startsWith('-') ? -total : total) / 1e6 || fallback;
}

/** Milliseconds written as Caddy writes durations: `1.5ms`, `2s`, `1h0m30s`. */
export function formatDuration(milliseconds: number): string {
  const total = Math.round(Math.abs(milliseconds) * 1e6);
  if (total === 0) return '0s';
  const sign = milliseconds < 0 ? '-' : '';
  if (total < 1e3) return `${sign}${total}ns`;
  if (total < 1e6) return `${sign}${total / 1e3}µs`;
  if (total < 1e9) return `${sign}${total / 1e6}ms`;
  const hours = Math.floor(total / 3600e9);
  const minutes = Math.floor(total / 60e9) % 60;
  const larger = hours ? `${hours}h${minutes}m` : minutes ? `${minutes}m` : '';
  return `${sign}${larger}${(total % 60e9) / 1e9}s`;
}

/** Some servers put a time stamp where seconds belong, which would be a wait of decades. */
const LONGEST_RETRY_AFTER = 30 * 86_400_000;

/** The milliseconds that a Retry-After header asks for, in either of its forms; 30 days at most. */
export function parseRetryAfter(header: string | undefined): number | undefined {
  // A proxy may have added a second header, whose value follows a comma.
  const [, seconds] = /^\s*(\d+(?:\.\d+)?)\s*(?:,|$)/.exec(header ?? '') ?? [];
  // `Date.parse` takes almost any number for a date, and one without a zone for local time.
  const date = header?.includes(':') ? header.replace(/:\d\d \d{4}$/, '$& GMT') : '';
  const wait = seconds ? Math.ceil(Number(seconds) * 1000) : Date.parse(date) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.min(Math.max(wait, 0), LONGEST_RETRY_AFTER);
}

/** A size such as `512`, `10MB` (powers of 1000) or `1.5GiB` (powers of 1024), in bytes. */
export function parseSize(value: string | number): number {
  if (typeof value === 'number') return value;
  const [, amount, prefix, binary] =
    /^(\d[\d,]*(?:\.\d*)?|\.\d+) *(?:([kmgtpe])(i)?)?b?$/.exec(value.trim().toLowerCase()) ?? [];
  if (amount === undefined) {
    throw new Error(`"${value}" is not a size; write it like 512, 10MB or 1GiB`);
  }
  const power = prefix ? 'kmgtpe'.indexOf(prefix) + 1 : 0;
  return Math.floor(Number(amount.replaceAll(',', '')) * (binary ? 1024 : 1000) ** power);
}

/** A delay that is safe for `setTimeout`, which fires at once if it is given more than 24.8 days. */
export const timerDelay = (milliseconds: number): number => Math.min(milliseconds, 2 ** 31 - 1);

/** A boolean in any spelling that Caddy's modules take, such as `true`, `T` or `0`; else undefined. */
export function parseBoolean(text: string): boolean | undefined {
  if (/^(1|t|true)$/i.test(text)) return true;
  return /^(0|f|false)$/i.test(text) ? false : undefined;
}
