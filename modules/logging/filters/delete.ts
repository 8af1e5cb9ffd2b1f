import { defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'logging.encoders.filter.delete',
  description: 'Leaves a field out.',
  schema: field.object({}),
  provision: () => ({ filter: () => undefined }),
});
