import { defineModule, field } from '../../../../../sdk/index.ts';

export default defineModule({
  id: 'http.precompressed.br',
  stateless: true,
  description: 'Serves `.br` files to clients that accept Brotli.',
  schema: field.object({}),
  provision: () => ({ encoding: 'br', suffix: '.br' }),
});
