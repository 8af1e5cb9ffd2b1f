import { defineModule, field } from '../../../sdk/index.ts';
import { printJson } from '../output.ts';
import { configSchema } from './config-schema.ts';

export default defineModule({
  id: 'commands.schema',
  description: "Prints the JSON Schema of this build's whole config, for editors and checks.",
  schema: field.object({}),
  provision: (_, ctx) => ({ run: () => printJson(configSchema(ctx.host)) }),
});
