import { writeSync } from 'node:fs';
import { isatty } from 'node:tty';
import type { LogFields, Logger, LoggingApp, LogLevel, LogSink } from '../sdk/index.ts';

/** Says where a logger's entries go at this moment. */
export type LogRoute = () => LoggingApp;

/** How long a line waits for room in a pipe. Once one has given up, none waits until one fits. */
const PATIENCE_MS = 250;

/** Makes every value one that JSON can hold, and all text valid Unicode. */
function plain(_: string, given: unknown): unknown {
  const value = given instanceof Error ? given.message : given;
  if (typeof value === 'string' || typeof value === 'bigint') return String(value).toWellFormed();
  if (typeof value !== 'object' || !value) return value;
  if (Object.keys(value).every((key) => key.isWellFormed())) return value;
  return Object.fromEntries(Object.entries(value).map(([key, each]) => [key.toWellFormed(), each]));
}

let stalled = false;

function writeLine(line: string): void {
  let rest = Buffer.from(`${line}\n`);
  for (let waited = 0; rest.length > 0;) {
    try {
      rest = rest.subarray(writeSync(2, rest));
      stalled = false;
    } catch (error) {
      stalled ||= ++waited > PATIENCE_MS;
      if (stalled || Object(error).code !== 'EAGAIN') throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

function format(logger: string, level: LogLevel, msg: string, fields?: LogFields): string {
  if (!isatty(2)) {
    const entry = { level, ts: Date.now() / 1000, logger: logger || undefined, msg, ...fields };
    return JSON.stringify(entry, plain);
  }
  const text = msg.replace(/[\x00-\x1f\x7f]/g, ' ');
  const parts = [level.toUpperCase(), logger, text, fields && JSON.stringify(fields, plain)];
  return [new Date().toISOString(), ...parts.filter(Boolean)].join('\t');
}

/** Takes the entries while no config's logging runs: before the first start, and in commands. */
export const standardError: LoggingApp = {
  sink: (name) => ({
    enabled: (level) => level !== 'debug',
    write(level, message, fields) {
      try {
        writeLine(format(name, level, message, fields));
      } catch {
        // There is nowhere left to report that standard error is closed or full.
      }
    },
  }),
};

export const silence: LoggingApp = { sink: () => ({ enabled: () => false, write() {} }) };

export class RoutedLogger implements Logger {
  readonly name: string;
  readonly #route: LogRoute;
  readonly #fields: LogFields | undefined;
  #resolved?: { app: LoggingApp; sink: LogSink };

  constructor(route: LogRoute, name: string, fields?: LogFields) {
    this.#route = route;
    this.name = name;
    this.#fields = fields;
  }

  debug(message: string, fields?: LogFields): void {
    this.#write('debug', message, fields);
  }

  info(message: string, fields?: LogFields): void {
    this.#write('info', message, fields);
  }

  warn(message: string, fields?: LogFields): void {
    this.#write('warn', message, fields);
  }

  error(message: string, fields?: LogFields): void {
    this.#write('error', message, fields);
  }

  enabled(level: LogLevel): boolean {
    return this.#sink().enabled(level);
  }

  named(suffix: string): Logger {
    const name = this.name ? `${this.name}.${suffix}` : suffix;
    return new RoutedLogger(this.#route, name, this.#fields);
  }

  with(fields: LogFields): Logger {
    return new RoutedLogger(this.#route, this.name, { ...this.#fields, ...fields });
  }

  #sink(): LogSink {
    const app = this.#route();
    if (this.#resolved?.app !== app) this.#resolved = { app, sink: app.sink(this.name) };
    return this.#resolved.sink;
  }

  #write(level: LogLevel, message: string, fields?: LogFields): void {
    const sink = this.#sink();
    if (!sink.enabled(level)) return;
    sink.write(level, message, this.#fields ? { ...this.#fields, ...fields } : fields);
  }
}
