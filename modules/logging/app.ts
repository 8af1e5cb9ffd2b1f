import { defineModule, field, type LogSink, type LogWriter } from '../../sdk/index.ts';
import { Log, logSchema, writerConfig } from './log.ts';
import { Outbox } from './outbox.ts';
import { LogSelection } from './selection.ts';

/** `log_name` may take a logger's name from a request, so not every sink can be kept. */
const MOST_SINKS = 50_000;

function sinkOf(logger: string, logs: readonly Log[]): LogSink {
  return {
    enabled: (level) => logs.some((log) => log.takes(level)),
    write(level, message, fields = {}) {
      const time = performance.timeOrigin + performance.now();
      // The clock above is finer, but does not follow when the system's is set.
      const now = Math.abs(time - Date.now()) < 2 ? time : Date.now();
      const record = { level, time: now, logger, message, fields };
      for (const log of logs) log.write(record);
    },
  };
}

export default defineModule({
  id: 'logging',
  description: 'Writes the logs. It stands at the top level of a config, not among the apps.',
  schema: field.object({
    logs: field.map(logSchema, 'The logs, by any name. `default` exists even if it is not named.'),
    sink: { type: 'object', description: "For Go's standard logger. It gives a warning." },
  }),

  async provision(config, ctx) {
    if (config.sink) ctx.warn('the sink log has no effect: nothing logs outside the logs', 'sink');
    const entries = Object.entries({ default: {}, ...config.logs });
    const writers: LogWriter[] = [];
    if (ctx.thread.isMain) {
      for (const [, log] of entries)
        writers.push(await ctx.load('logging.writers', writerConfig(log)));
    }
    const deliver = (index: number, lines: string[]) => writers[index]?.write(lines);
    const main = ctx.singleton('writers', () => ({
      terminals: () => writers.map((writer) => writer.terminal === true),
      write(batches: Map<number, string[]>) {
        for (const [index, lines] of batches) deliver(index, lines);
      },
    }));
    const outbox = new Outbox(main.write);
    const terminals = await main.terminals();

    const selection = new LogSelection<Log>();
    for (const [index, [name, log]] of entries.entries()) {
      const output = {
        terminal: terminals[index] === true,
        send: ctx.thread.isMain
          ? (line: string) => deliver(index, [line])
          : (line: string, urgent: boolean) => outbox.add(index, line, urgent),
      };
      selection.add(await Log.load(ctx, name, log, output), log);
    }

    const sinks = new Map<string, LogSink>();
    return {
      sink(logger) {
        if (sinks.size > MOST_SINKS) sinks.clear();
        return sinks.getOrInsertComputed(logger, () => sinkOf(logger, selection.of(logger)));
      },
      cleanup: () => outbox.flush(),
    };
  },
});
