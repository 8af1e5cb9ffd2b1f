import { defineModule, logLayoutSchema } from '../../../sdk/index.ts';

export default defineModule({
  id: 'logging.encoders.json',
  description: 'Writes each entry as one JSON object.',
  schema: logLayoutSchema,

  async provision(config, ctx) {
    const { jsonWriter } = await import('./json-writer.ts');
    return { encode: jsonWriter(ctx, config) };
  },
});
