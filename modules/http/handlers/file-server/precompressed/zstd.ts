import { defineModule, field } from '../../../../../sdk/index.ts';

export default defineModule({
  id: 'http.precompressed.zstd',
  stateless: true,
  description: 'Serves `.zst` files to clients that accept Zstandard.',
  schema: field.object({}),
  provision: () => ({ encoding: 'zstd', suffix: '.zst' }),
});
