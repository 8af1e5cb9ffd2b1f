import { defineModule, field } from '../../../sdk/index.ts';
import { loadJson, storageOf, storeText, whileLocked } from '../stored-text.ts';
import { isDue, rotated, ticketKeysOf, type DatedKey } from './rotation.ts';

const KEY = 'stek/keys.json';

function isDatedKey(value: unknown): value is DatedKey {
  const { key, created } = Object(value);
  return typeof created === 'number' && typeof key === 'string' && /^[A-Za-z\d+/]{64}$/.test(key);
}

export default defineModule({
  id: 'tls.stek.distributed',
  description:
    'Shares session ticket keys through a storage, so that any server resumes a session.',
  schema: field.object({
    storage: field.module('storage', "Where the keys are kept. The server's storage by default."),
  }),
  async provision(config, ctx) {
    const storage = await storageOf(ctx, config.storage);
    const load = async () => [(await loadJson(storage, KEY)).keys].flat().filter(isDatedKey);
    return {
      async keys(rotation) {
        const stored = await load();
        if (!isDue(stored, rotation)) return ticketKeysOf(stored, rotation);
        return whileLocked(storage, 'stek_check', ctx.signal, async () => {
          const keys = rotated(await load(), rotation);
          await storeText(storage, KEY, JSON.stringify({ keys }));
          return ticketKeysOf(keys, rotation);
        });
      },
    };
  },
});
