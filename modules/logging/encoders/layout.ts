import {
  formatDuration,
  formatTime,
  type logLayoutSchema,
  type ConfigOf,
  type LogLevel,
} from '../../../sdk/index.ts';

export type LayoutConfig = ConfigOf<typeof logLayoutSchema>;

const TIME_LAYOUTS = new Map([
  ['iso8601', '2006-01-02T15:04:05.000Z0700'],
  ['rfc3339', '2006-01-02T15:04:05Z07:00'],
  ['rfc3339_nano', '2006-01-02T15:04:05.999999999Z07:00'],
  ['wall', '2006/01/02 15:04:05'],
  ['wall_milli', '2006/01/02 15:04:05.000'],
  ['wall_nano', '2006/01/02 15:04:05.000000000'],
  ['common_log', '02/Jan/2006:15:04:05 -0700'],
]);

const COLORS = { debug: 35, info: 34, warn: 33, error: 31 };

/** With six decimals. Small integers are written several times as fast as `toFixed` works. */
function unixSeconds(time: number): string {
  const seconds = Math.floor(time / 1e3);
  const micros = Math.floor((time - seconds * 1e3) * 1e3);
  return `${seconds}.${String(micros).padStart(6, '0')}`;
}

/** Makes the function that writes a time, as JSON text or, with `quote` off, as plain text. */
export function timeWriter({ time_format: format, time_local }: LayoutConfig, quote: boolean) {
  if (!format || format === 'unix_seconds_float') return unixSeconds;
  if (format === 'unix_milli_float') return (time: number) => time.toFixed(3);
  if (format === 'unix_nano') return (time: number) => `${Math.round(time * 1e3)}000`;
  const layout = TIME_LAYOUTS.get(format) ?? format;
  const text = (time: number) => formatTime(time, layout, time_local ? 'local' : undefined);
  return quote ? (time: number) => JSON.stringify(text(time)) : text;
}

export function levelText(level: LogLevel, { level_format: format = 'lower' }: LayoutConfig) {
  if (format === 'lower') return level;
  const upper = level.toUpperCase();
  return format === 'color' ? `\x1b[${COLORS[level]}m${upper}\x1b[0m` : upper;
}

/** A duration in seconds, as the layout wants it written. */
export function durationValue(seconds: number, { duration_format: format = 's' }: LayoutConfig) {
  if (format === 'string') return formatDuration(seconds * 1e3);
  if (format.startsWith('m')) return Math.round(seconds * 1e9) / 1e6;
  return format.startsWith('n') ? Math.round(seconds * 1e9) : Math.round(seconds * 1e9) / 1e9;
}
