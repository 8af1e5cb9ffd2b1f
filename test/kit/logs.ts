import {
  defineModule,
  type LogFields,
  type LoggingApp,
  type LogLevel,
  type Module,
} from '../../sdk/index.ts';

/** An entry that a server has logged. */
export interface LogEntry {
  readonly logger: string;
  readonly level: LogLevel;
  readonly message: string;
  readonly fields: LogFields;
}

export function loggingTo(take: (entry: LogEntry) => unknown): LoggingApp {
  return {
    sink: (logger) => ({
      enabled: () => true,
      write: (level, message, fields = {}) => void take({ logger, level, message, fields }),
    }),
  };
}

/** Stands in for the module `logging`. The entries of all threads go to the main thread's `logs`. */
export function logCollector(logs: LogEntry[]): Module {
  const add = (entry: LogEntry) => void logs.push(entry);
  return defineModule({
    id: 'logging',
    description: 'Collects the log entries for a test.',
    schema: {},
    provision(_, ctx) {
      const main = ctx.singleton('logs', () => ({ add }));
      // Not every value can be copied to another thread.
      const send = (entry: LogEntry) =>
        main
          .add(entry)
          .catch((error) => main.add({ ...entry, fields: { error } }))
          .catch(() => undefined);
      return loggingTo(ctx.thread.isMain ? add : send);
    },
  });
}
