import path from 'node:path';
import { defineModule, messageOf } from '../../../../sdk/index.ts';
import { parse, schema } from './schema.ts';

export default defineModule({
  id: 'logging.writers.file',
  description: 'Writes a log to a file, which is rolled by size or time.',
  schema,
  caddyfile: { parse },

  async provision(config, ctx) {
    const { LogFile } = await import('./log-file.ts');
    const name = path.resolve(ctx.placeholders(config.filename, { unknown: 'error' })());
    const file = ctx.pool(`log file ${name}`, LogFile.at(name, config), LogFile.close);
    ctx.events.on('replaced', () => file.yieldRolling());
    return {
      start: () =>
        file.reopen(ctx.signal).catch((error: unknown) => {
          throw ctx.error(`cannot open the log file: ${messageOf(error)}`, 'filename');
        }),
      activate: () => file.configure(config),
      write: (entries) => file.add(entries),
    };
  },
});
