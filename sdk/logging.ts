import { field } from './schema.ts';

/** How much a log entry matters. */
export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/**
 * The structured part of a log entry. An `Error` is written as its message. A number named
 * `duration` is seconds, and is written as the log's `duration_format` says.
 */
export type LogFields = Readonly<Record<string, unknown>>;

/** Writes to the logs that the config has set up. */
export interface Logger {
  /** Dotted, such as `http.handlers.stamp`. Logs choose their entries by it. */
  readonly name: string;
  debug(message: string, fields?: LogFields): void;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
  error(message: string, fields?: LogFields): void;
  /** Whether any log takes this level from this logger. Ask before gathering costly fields. */
  enabled(level: LogLevel): boolean;
  /** A logger whose name is this one's, a dot, and `suffix`. */
  named(suffix: string): Logger;
  /** A logger that adds `fields` to each entry. */
  with(fields: LogFields): Logger;
}

/** Takes the entries of one logger. */
export interface LogSink {
  enabled(level: LogLevel): boolean;
  /** Called only for enabled levels. Must not throw. */
  write(level: LogLevel, message: string, fields?: LogFields): void;
}

/** The module `logging`, which the core hands all entries from its `start` to its `cleanup`. */
export interface LoggingApp {
  sink(loggerName: string): LogSink;
}

/** An entry on its way to one log. It is shared between logs, so an encoder copies what it changes. */
export interface LogRecord {
  readonly level: LogLevel;
  /** Milliseconds since 1970. */
  readonly time: number;
  readonly logger: string;
  readonly message: string;
  readonly fields: LogFields;
}

/** `logging.encoders.*`: turns entries into text. Called on the thread that logs. */
export interface LogEncoder {
  /** The entry with its line ending. `terminal` tells whether a person is reading along. */
  encode(record: LogRecord, terminal: boolean): string;
}

const key = (what: string, fallback: string) =>
  field.string(`The key of ${what}; empty to leave it out. \`${fallback}\` by default.`);

/** The options of the console and JSON encoders, for an encoder that builds on one of them. */
export const logLayoutSchema = field.object({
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

/** One field of a log entry. */
export interface LogField {
  readonly name: string;
  readonly value: unknown;
}

/** `logging.encoders.filter.*`: changes one field. Called on the thread that logs. */
export interface LogFilter {
  /** What to write in its place, or undefined for nothing. Must not change the value in place. */
  filter(field: LogField): LogField | undefined;
}

/** `logging.writers.*`: where a log goes. Loaded and called on the main thread only. */
export interface LogWriter {
  readonly terminal?: boolean;
  /**
   * Takes encoded entries, from `start` until `cleanup`. Must not block, and must not log. A writer
   * that has to wait returns a promise: until that settles, up to 16 MiB of further entries are kept
   * for it, and the rest are dropped and counted. So are the entries of a call that fails.
   */
  write(entries: readonly string[]): unknown;
}

/** The namespaces of logging; part of `Namespaces`. */
export interface LoggingNamespaces {
  'logging.encoders': LogEncoder;
  'logging.encoders.filter': LogFilter;
  'logging.writers': LogWriter;
}
