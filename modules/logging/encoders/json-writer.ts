import { LRUCache } from 'lru-cache';
import { pino, type Logger } from 'pino';
import type { Context, LogFields, LogLevel, LogRecord } from '../../../sdk/index.ts';
import { durationValue, levelText, timeWriter, type LayoutConfig } from './layout.ts';

/** pino leaves out a binding that has one of these names. */
const UNBINDABLE = new Set(['level', 'serializers', 'formatters', 'customLevels']);

/** A member of a JSON object, or none where its key is empty. */
const member = (key: string, value: unknown) => (key === '' ? {} : { [key]: value });

/** The fields under the layout's keys, with each error as its message. Mostly they are as given. */
function laidOut(fields: LogFields, layout: LayoutConfig): LogFields {
  const { caller_key: caller = 'caller', stacktrace_key: stacktrace = 'stacktrace' } = layout;
  for (const key in fields) {
    if (key !== 'caller' && key !== 'stacktrace' && !(fields[key] instanceof Error)) continue;
    const entries = Object.entries(fields).map(([name, value]) => [
      name === 'caller' ? caller : name === 'stacktrace' ? stacktrace : name,
      value instanceof Error ? value.message : value,
    ]);
    return Object.fromEntries(entries.filter(([name]) => name !== ''));
  }
  return fields;
}

/** Has pino write entries as JSON objects, in Caddy's order: level, time, logger, message, fields. */
function createJsonWriter(layout: LayoutConfig): (record: LogRecord) => string {
  const { level_key = 'level', time_key = 'ts', name_key = 'logger', message_key = 'msg' } = layout;
  const timeStart = `,${JSON.stringify(time_key)}:`;
  const timeText = timeWriter(layout, true);
  let time = 0;
  let line = '';
  const root = pino(
    {
      level: 'debug',
      base: null,
      // No field has this name, so none gets the treatment that pino gives to `err`.
      errorKey: '\0',
      timestamp: time_key !== '' && (() => timeStart + timeText(time)),
      formatters: {
        // Of pino's levels, only ours are ever written.
        level: (label) => member(level_key, levelText(label as LogLevel, layout)),
        log: (fields) => laidOut(fields, layout),
      },
      serializers: {
        err: (value) => value,
        duration: (value) => (typeof value === 'number' ? durationValue(value, layout) : value),
      },
    },
    { write: (text) => void (line = text) },
  );

  // pino would write the message last. As a binding it comes first, and is encoded only when it
  // differs from the logger's last one.
  const children = new LRUCache<string, { message: string; child: Logger }>({
    maxSize: 4 * 1024 * 1024,
    sizeCalculation: ({ message }, logger) => 300 + 4 * (logger.length + message.length),
  });
  const bindingsOf = ({ logger, message }: LogRecord) => ({
    ...member(name_key, logger || undefined),
    ...member(message_key, message),
  });
  function childFor(record: LogRecord): Logger {
    const known = children.peek(record.logger);
    if (known?.message === record.message) return known.child;
    const child = root.child(bindingsOf(record));
    children.set(record.logger, { message: record.message, child });
    return child;
  }

  const canBind = !UNBINDABLE.has(name_key) && !UNBINDABLE.has(message_key);
  const ending = layout.line_ending || '\n';
  return (record) => {
    time = record.time;
    if (canBind) childFor(record)[record.level](record.fields);
    else root[record.level]({ ...bindingsOf(record), ...record.fields });
    // pino puts a comma after the level, even if that is left out.
    const object = level_key === '' ? line.replace(/^\{,/, '{') : line;
    return ending === '\n' ? object : object.slice(0, -1) + ending;
  };
}

/** The writer for a layout, which all logs with that layout share. */
export const jsonWriter = (ctx: Context, layout: LayoutConfig) =>
  ctx.pool(`log layout ${JSON.stringify(layout)}`, () => createJsonWriter(layout));
