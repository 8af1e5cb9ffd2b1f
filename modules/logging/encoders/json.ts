import { defineModule } from '../../../sdk/index.ts';
import { layoutSchema } from './layout.ts';

export default defineModule({
  id: 'logging.encoders.json',
  description: 'Writes each entry as one JSON object.',
  schema: layoutSchema,

  async provision(config, ctx) {
    const { jsonWriter } = await import('./json-writer.ts');
    return { encode: jsonWriter(ctx, config) };
  },
});
