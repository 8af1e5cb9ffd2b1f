import {
  field,
  formatDuration,
  formatTime,
  type ConfigOf,
  type LogLevel,
} from '../../../sdk/index.ts';

const key = (what: string, fallback: string) =>
  field.string(`The key of ${what}; empty to leave it out. \`${fallback}\` by default.`);

/** The options of the console and JSON encoders. */
export const layoutSchema = field.object({
  message_key: key('the message', 'msg'),
  level_key: key('the level', 'level'),
  time_key: key('the time', 'ts'),
  name_key: key("the logger's name", 'logger'),
  caller_key: key('the caller', 'caller'),
  stacktrace_key: key('a stack trace', 'stacktrace'),
  line_ending: field.string('What ends an entry. A newline by default.'),
  time_format: field.string(
    '`unix_seconds_float` (the default), `unix_milli_float`, `unix_nano`, `iso8601`, `rfc3339`, ' +
      '`rfc3339_nano`, `wall`, `wall_milli`, `wall_nano`, `common_log`, or a Go layout.',
  ),
  time_local: field.boolean('Writes local time instead of UTC.'),
  duration_format: field.choice(
    ['s', 'second', 'seconds', 'ms', 'milli', 'millis', 'ns', 'nano', 'nanos', 'string'],
    'The unit of durations, or `string` for text such as `1.5ms`. Seconds by default.',
  ),
  level_format: field.choice(['lower', 'upper', 'color'], 'How the level is written.'),
});

export type LayoutConfig = ConfigOf<typeof layoutSchema>;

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
