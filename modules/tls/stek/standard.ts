import { defineModule, field } from '../../../sdk/index.ts';
import { rotated, ticketKeysOf, type DatedKey } from './rotation.ts';

export default defineModule({
  id: 'tls.stek.standard',
  description: 'Keeps session ticket keys in memory, for all threads and over reloads.',
  schema: field.object({}),
  provision(_config, ctx) {
    const state = ctx.pool('tls ticket keys', (): { keys: readonly DatedKey[] } => ({ keys: [] }));
    return {
      keys: (rotation) => ticketKeysOf((state.keys = rotated(state.keys, rotation)), rotation),
    };
  },
});
