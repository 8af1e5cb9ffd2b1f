import { X509Certificate } from 'node:crypto';
import type { Logger, Storage } from '../../../sdk/index.ts';
import { loadJson, loadText, storeText, whileLocked } from '../stored-text.ts';
import { ORDERS_FOLDER } from './draft.ts';

const LAST_CLEAN = 'last_clean.json';
/** How long a certificate is kept after its end, and a staple or an order after its last change. */
const GRACE_MS = 14 * 24 * 3_600_000;

interface Cleaning {
  readonly interval: number;
  /** The keys of certificates that are kept renewed, which need not be read. */
  readonly spared: ReadonlySet<string>;
  readonly log: Logger;
  readonly signal: AbortSignal;
}

function endOf(chain = ''): number {
  try {
    return new X509Certificate(chain).validToDate.getTime();
  } catch {
    // What cannot be read is left for a person to look at.
    return Infinity;
  }
}

async function removeExpired(storage: Storage, { spared, log, signal }: Cleaning): Promise<void> {
  const limit = Date.now() - GRACE_MS;
  const keys = await storage.list('', { recursive: true });
  for (const key of keys.filter((each) => /^certificates\/.*\.crt$/.test(each))) {
    signal.throwIfAborted();
    if (spared.has(key) || endOf(await loadText(storage, key)) > limit) continue;
    log.info('removing an expired certificate', { key });
    for (const ending of ['.key', '.json', '.crt'])
      await storage.delete(key.replace(/\.crt$/, ending));
  }
  const isPassing = (key: string) => key.startsWith('ocsp/') || key.startsWith(`${ORDERS_FOLDER}/`);
  for (const key of keys.filter(isPassing)) {
    signal.throwIfAborted();
    if (Number((await storage.stat(key))?.modified) < limit) await storage.delete(key);
  }
}

/** Removes what has long expired, unless a server has done so within `interval`. Never rejects. */
export async function cleanStorage(storage: Storage, cleaning: Cleaning) {
  const { interval, log, signal } = cleaning;
  const isRecent = async () => {
    const { timestamp } = Object((await loadJson(storage, LAST_CLEAN)).tls);
    return Date.now() - Date.parse(timestamp) < interval;
  };
  try {
    const isUsed = (await storage.stat('certificates')) ?? (await storage.stat('ocsp'));
    if (!isUsed || (await isRecent())) return;
    await whileLocked(storage, 'storage_clean', signal, async () => {
      if (await isRecent()) return;
      await removeExpired(storage, cleaning);
      await storeText(storage, LAST_CLEAN, JSON.stringify({ tls: { timestamp: new Date() } }));
    });
  } catch (error) {
    if (!signal.aborted) log.error('could not clean the storage', { error });
  }
}
