import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'logging.writers.discard',
  description: 'Writes a log nowhere.',
  schema: field.object({}),
  provision: () => ({ write() {} }),
});
