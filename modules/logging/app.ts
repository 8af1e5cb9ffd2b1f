// An entry goes from a logger to each log that takes it (log.ts), and is encoded on the thread that
// logs. Workers hand the text to the main thread (handover.ts), which alone has the writers. An
// output that cannot keep up gets a bounded backlog, and loses what does not fit (backlog.ts).
import { defineModule, field, type ConfigOf } from '../../sdk/index.ts';
import { samplingSchema } from './sampling.ts';

const logSchema = field.object({
  writer: field.module('logging.writers', 'Where the log goes. Standard error by default.'),
  encoder: field.module('logging.encoders', 'By default `console` on a terminal, else `json`.'),
  level: field.string('The least level: DEBUG, INFO (the default), WARN, ERROR, PANIC or FATAL.'),
  sampling: samplingSchema,
  include: field.strings('The loggers to take, with those below them. All by default.'),
  exclude: field.strings('The loggers to leave out; `*` is all modules and `.` the core.'),
  with_caller: field.boolean('Adds the field `caller`: the place in the code that logged.'),
  with_caller_skip: field.integer('How many calls further up that place is taken.'),
  with_stacktrace: field.string('From this level up, adds the field `stacktrace`.'),
  core: { type: 'object', description: "For cores of Go's zap library. It gives a warning." },
});

export type LogConfig = ConfigOf<typeof logSchema>;

export default defineModule({
  id: 'logging',
  description: 'Writes the logs. It stands at the top level of a config, not among the apps.',
  schema: field.object({
    logs: field.map(logSchema, 'The logs, by any name. `default` exists even if it is not named.'),
    sink: { type: 'object', description: "For Go's standard logger. It gives a warning." },
  }),

  async provision(config, ctx) {
    if (config.sink) ctx.warn('the sink log has no effect: nothing logs outside the logs', 'sink');
    const { loadLogs } = await import('./log.ts');
    return loadLogs(ctx, Object.entries({ default: {}, ...config.logs }));
  },
});
