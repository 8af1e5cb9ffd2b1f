/** How much a log entry matters. */
export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** The structured part of a log entry. An `Error` is written as its message. */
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
