import { defineModule, field } from '../../../sdk/index.ts';
import { loadEncoder, readWrapping, wrapField } from './wrapped.ts';

export default defineModule({
  id: 'logging.encoders.append',
  description: 'Adds fields to every entry.',
  schema: field.object({
    wrap: wrapField,
    fields: field.map({}, 'The values, by name. Text may hold global placeholders.'),
  }),
  caddyfile: { parse: (line) => readWrapping(line, (each) => each.scalar('a value')) },

  async provision(config, ctx) {
    const wrapped = await loadEncoder(ctx, config.wrap);
    const added = Object.entries(config.fields ?? {}).map(
      ([name, value]) =>
        [name, typeof value === 'string' ? ctx.placeholders(value) : () => value] as const,
    );
    return {
      encode(record, terminal) {
        const fields = { ...record.fields };
        for (const [name, value] of added) fields[name] = value();
        return wrapped.encode({ ...record, fields }, terminal);
      },
    };
  },
});
