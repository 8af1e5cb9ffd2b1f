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
