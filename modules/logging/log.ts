import { LRUCache } from 'lru-cache';
import { pino } from 'pino';
import {
  messageOf,
  type Context,
  type LogEncoder,
  type LogLevel,
  type LogRecord,
  type LogSink,
} from '../../sdk/index.ts';
import type { LogConfig } from './app.ts';
import { validUnicode } from './encoders/unicode.ts';
import { loadEncoder } from './encoders/wrapped.ts';
import { loadOutputs, type Output } from './outputs.ts';
import { loadSampler } from './sampling.ts';
import { LogSelection } from './selection.ts';

const LEVELS = ['debug', 'info', 'warn', 'error', 'panic', 'fatal'];

const root = pino({ base: null, customLevels: { panic: 55 } }, { write() {} });
/** By level, a logger that is enabled from that level up. */
const thresholds = new Map<string, typeof root>();
const from = (level: string) =>
  thresholds.getOrInsertComputed(level, () => root.child({}, { level }));

function levelOf(ctx: Context, name: string, config: LogConfig, key: 'level' | 'with_stacktrace') {
  const level = ctx
    .placeholders(config[key] ?? '', { unknown: 'empty' })()
    .toLowerCase();
  if (level === '' || LEVELS.includes(level)) return level;
  const known = LEVELS.join(', ');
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
class Log {
  readonly #output: Output;
  readonly #encoder: LogEncoder;
  #kept = from('silent');
  #withStack: typeof root | undefined;
  #callerAt: number | undefined;
  #sampler: ((record: LogRecord) => boolean) | undefined;

  constructor(output: Output, encoder: LogEncoder) {
    this.#output = output;
    this.#encoder = encoder;
  }

  static async load(ctx: Context, name: string, config: LogConfig, output: Output): Promise<Log> {
    if (config.core) ctx.warn('log cores are not built; logging without', 'logs', name, 'core');
    const log = new Log(output, await loadEncoder(ctx, config.encoder));
    const least = levelOf(ctx, name, config, 'level') || 'info';
    const leastWithStack = levelOf(ctx, name, config, 'with_stacktrace');
    if (config.writer?.output !== 'discard') log.#kept = from(least);
    if (leastWithStack) log.#withStack = from(leastWithStack);
    log.#callerAt = config.with_caller ? (config.with_caller_skip ?? 0) : undefined;
    log.#sampler = config.sampling && (await loadSampler(ctx, name, config.sampling));
    return log;
  }

  takes(level: LogLevel): boolean {
    return this.#kept.isLevelEnabled(level);
  }

  write(record: LogRecord): void {
    if (this.#sampler?.(record) === false) return;
    let { fields } = record;
    if (this.#callerAt !== undefined) fields = { caller: callers()[this.#callerAt], ...fields };
    if (this.#withStack?.isLevelEnabled(record.level)) {
      fields = { stacktrace: callers().join('\n'), ...fields };
    }
    this.#output.send(this.#encode(fields === record.fields ? record : { ...record, fields }));
  }

  #encode(record: LogRecord): string {
    try {
      return validUnicode(this.#encoder.encode(record, this.#output.terminal));
    } catch (error) {
      // The fields are left out: the part that failed may be the one that hides their secrets.
      const { level, time, logger, message } = record;
      const entry = { level, ts: time / 1000, logger, msg: message };
      return validUnicode(`${JSON.stringify({ ...entry, encoder_error: messageOf(error) })}\n`);
    }
  }
}

const { timeOrigin } = performance;

function sinkOf(logger: string, all: readonly Log[]): LogSink {
  const at = (level: LogLevel) => all.filter((log) => log.takes(level));
  const logs = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
  return {
    enabled: (level) => logs[level].length > 0,
    write(level, message, fields = {}) {
      const fine = timeOrigin + performance.now();
      // The clock above is finer, but does not follow when the system's is set.
      const coarse = Date.now();
      const time = Math.abs(fine - coarse) < 2 ? fine : coarse;
      const record = { level, time, logger, message, fields };
      for (const log of logs[level]) log.write(record);
    },
  };
}

/** The logs of one config on one thread. */
export async function loadLogs(ctx: Context, configs: readonly [string, LogConfig][]) {
  const { outputs, cleanup } = await loadOutputs(
    ctx,
    configs.map(([, log]) => log.writer ?? { output: 'stderr' }),
  );
  const selection = new LogSelection<Log>();
  for (const [index, output] of outputs.entries()) {
    const [name = '', config = {}] = configs[index] ?? [];
    selection.add(await Log.load(ctx, name, config, output), config);
  }
  // `log_name` may take a logger's name from a request, so not every sink can be kept.
  const sinks = new LRUCache<string, LogSink>({
    maxSize: 1024 * 1024,
    sizeCalculation: (_, logger) => 600 + 2 * logger.length,
    memoMethod: (logger) => sinkOf(logger, selection.of(logger)),
  });
  return { sink: (logger: string) => sinks.memo(logger), cleanup };
}
