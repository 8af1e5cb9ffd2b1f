import { defineModule, field } from '../../../sdk/index.ts';
import { loadEncoder, wrapField } from './wrapped.ts';

const PRIORITIES = { debug: '<7>', info: '<6>', warn: '<4>', error: '<3>' };

export default defineModule({
  id: 'logging.encoders.journald',
  description: "Starts each entry with the priority that systemd's journal reads.",
  schema: field.object({ wrap: wrapField }),

  async provision(config, ctx) {
    const wrapped = await loadEncoder(ctx, config.wrap);
    return {
      encode: (record, terminal) => PRIORITIES[record.level] + wrapped.encode(record, terminal),
    };
  },
});
