import { defineModule, field } from '../../../sdk/index.ts';
import { requireText } from '../stored-text.ts';
import { expandPairs, pairSchema, readPairs } from './pair.ts';

export default defineModule({
  id: 'tls.certificates.load_storage',
  description: "Loads certificates and keys from the server's storage.",
  schema: field.object({ pairs: field.list(pairSchema, 'The pairs of storage keys.') }),
  provision: ({ pairs = [] }, ctx) => ({
    load: () =>
      readPairs(ctx, expandPairs(ctx, pairs), (key) => requireText(ctx.storage, key), 'pairs'),
  }),
});
