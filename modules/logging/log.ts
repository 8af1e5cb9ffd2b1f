import {
  field,
  messageOf,
  type ConfigOf,
  type Context,
  type LogEncoder,
  type LogLevel,
  type LogRecord,
} from '../../sdk/index.ts';
import { loadEncoder } from './encoders/wrapped.ts';
import { loadSampler, samplingSchema } from './sampling.ts';

const RANKS = { debug: 0, info: 1, warn: 2, error: 3, panic: 4, fatal: 5 };

export const logSchema = field.object({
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

type LogConfig = ConfigOf<typeof logSchema>;

export const writerConfig = (config: LogConfig) => config.writer ?? { output: 'stderr' };

/** Where a log's encoded entries go. */
interface Output {
  readonly terminal: boolean;
  send(line: string, urgent: boolean): void;
}

function rankOf(ctx: Context, name: string, config: LogConfig, key: 'level' | 'with_stacktrace') {
  const level = ctx
    .placeholders(config[key] ?? '', { unknown: 'empty' })()
    .toLowerCase();
  const rank = Object.entries(RANKS).find(([each]) => each === level)?.[1];
  if (level === '' || rank !== undefined) return rank;
  const known = Object.keys(RANKS).join(', ');
  throw ctx.error(`"${level}" is not a log level; use one of ${known}`, 'logs', name, key);
}

/** The calls that led to a logger's method, the nearest first. */
function callers(): string[] {
  const holder = { stack: '' };
  Error.captureStackTrace(holder, Log.prototype.write);
  // The heading, the sink, and two methods of the logger.
  return holder.stack.split(/\n\s+at /).slice(4);
}

/** One log on one thread: decides which entries it keeps, and encodes them. */
export class Log {
  readonly #output: Output;
  readonly #encoder: LogEncoder;
  #least = RANKS.info;
  #leastWithStack = Infinity;
  #callerAt: number | undefined;
  #sampler: ((record: LogRecord) => boolean) | undefined;

  constructor(output: Output, encoder: LogEncoder) {
    this.#output = output;
    this.#encoder = encoder;
  }

  static async load(ctx: Context, name: string, config: LogConfig, output: Output): Promise<Log> {
    if (config.core) ctx.warn('log cores are not built; logging without', 'logs', name, 'core');
    const log = new Log(output, await loadEncoder(ctx, config.encoder));
    const discards = writerConfig(config).output === 'discard';
    log.#least = rankOf(ctx, name, config, 'level') ?? RANKS.info;
    if (discards) log.#least = Infinity;
    log.#leastWithStack = rankOf(ctx, name, config, 'with_stacktrace') ?? Infinity;
    log.#callerAt = config.with_caller ? (config.with_caller_skip ?? 0) : undefined;
    log.#sampler = config.sampling && (await loadSampler(ctx, name, config.sampling));
    return log;
  }

  takes(level: LogLevel): boolean {
    return RANKS[level] >= this.#least;
  }

  write(record: LogRecord): void {
    if (!this.takes(record.level) || this.#sampler?.(record) === false) return;
    const rank = RANKS[record.level];
    let { fields } = record;
    if (this.#callerAt !== undefined) fields = { caller: callers()[this.#callerAt], ...fields };
    if (rank >= this.#leastWithStack) fields = { stacktrace: callers().join('\n'), ...fields };
    const line = this.#encode(fields === record.fields ? record : { ...record, fields });
    this.#output.send(line, rank >= RANKS.warn);
  }

  #encode(record: LogRecord): string {
    try {
      return this.#encoder.encode(record, this.#output.terminal);
    } catch (error) {
      // The fields are left out: the part that failed may be the one that hides their secrets.
      const { level, time, logger, message } = record;
      const entry = { level, ts: time / 1000, logger, msg: message };
      return `${JSON.stringify({ ...entry, encoder_error: messageOf(error) })}\n`;
    }
  }
}
