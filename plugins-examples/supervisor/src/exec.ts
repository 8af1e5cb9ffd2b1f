import { defineModule, field, parseDuration, runSubprocess, type ServerEvent } from 'tsddy/sdk';

const MOST_AT_ONCE = 256;

const settings = {
  dir: field.string("Its working folder. The server's by default."),
  timeout: field.duration('How long it may run. 30s by default.'),
  foreground: field.boolean('The emitter waits for it. By default it runs in the background.'),
  abort_codes: field.list(
    { type: 'integer' },
    'In the foreground, the statuses that abort the event. -1 stands for an end without one.',
  ),
};

export default defineModule({
  id: 'events.handlers.exec',
  description: 'Runs a command on an event, such as a new certificate.',
  schema: field.object(
    {
      command: { ...field.string('The program. It takes no placeholders.'), minLength: 1 },
      args: field.strings('Its arguments, which may have placeholders such as {event.name}.'),
      ...settings,
    },
    { required: ['command'] },
  ),
  caddyfile: {
    parse: (line) => ({
      command: line.arg('a command'),
      args: line.remaining > 0 ? line.args() : undefined,
      ...line.options(field.object(settings)),
    }),
  },

  provision({ command, args = [], dir, timeout, foreground, abort_codes = [] }, ctx) {
    if (abort_codes.length > 0 && !foreground) {
      ctx.warn('abort_codes has no effect without foreground', 'abort_codes');
    }
    const templates = args.map((arg) => ctx.placeholders(arg, { unknown: 'empty' }));
    const cwd = dir && ctx.placeholders(dir)();
    const options = {
      cwd,
      timeout: Math.max(parseDuration(timeout), 0) || 30_000,
      keepDaemons: true,
    };
    const running = new Set<Promise<unknown>>();

    async function run(values: readonly string[], event: ServerEvent): Promise<'abort' | void> {
      const log = ctx.log.with({ command, event: event.name });
      const { exitCode, failure } = await runSubprocess([command, ...values], { ...options, log });
      if (foreground && abort_codes.includes(exitCode ?? -1)) return 'abort';
      if (failure) log.error('process failed', { error: failure });
    }

    return {
      handle(event, scope) {
        if (running.size >= MOST_AT_ONCE) {
          throw new Error(`${command} was not run: ${MOST_AT_ONCE} earlier runs have not ended`);
        }
        const values = templates.map((template) => template(scope));
        const result = run(values, event).finally(() => running.delete(result));
        running.add(result);
        return foreground ? result : undefined;
      },
      // A command is not cut short by a reload or a stop; it may be the one for `stopping`.
      async drain() {
        while (running.size > 0) await Promise.all(running);
      },
    };
  },
});
