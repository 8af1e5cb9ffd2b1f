import { defineModule, field } from '../../../sdk/index.ts';
import { standardStream } from './streams.ts';

export default defineModule({
  id: 'logging.writers.stderr',
  description: 'Writes a log to standard error.',
  schema: field.object({}),
  provision: () => standardStream('stderr'),
});
