import { defineModule, field } from '../../../../../sdk/index.ts';

export default defineModule({
  id: 'http.precompressed.gzip',
  stateless: true,
  description: 'Serves `.gz` files to clients that accept gzip.',
  schema: field.object({}),
  provision: () => ({ encoding: 'gzip', suffix: '.gz' }),
});
