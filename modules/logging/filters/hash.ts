import { defineModule, field } from '../../../sdk/index.ts';
import { shortHash, textFilter } from './text.ts';

export default defineModule({
  id: 'logging.encoders.filter.hash',
  description: 'Replaces text with the first four bytes of its SHA-256.',
  schema: field.object({}),
  provision: () => textFilter(shortHash),
});
