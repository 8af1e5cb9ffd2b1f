import { defineModule, field } from '../../../sdk/index.ts';
import { standardStream } from './streams.ts';

export default defineModule({
  id: 'logging.writers.stdout',
  description: 'Writes a log to standard output.',
  schema: field.object({}),
  provision: () => standardStream('stdout'),
});
