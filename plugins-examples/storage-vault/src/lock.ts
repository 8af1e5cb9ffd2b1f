import type { StorageLeases } from 'tsddy/sdk';
import type { Secret, Secrets } from './secrets.ts';

/** Caddy's locks have no `owner` and no `lifetime`. In the nested layout they say when they end. */
interface Entry {
  readonly owner?: string;
  readonly lifetime?: number;
  readonly certmagic?: { readonly lock?: string };
}

const MOST_TRIES = 3;
const OUR_LIFETIME = 10_000;
/** Caddy does not renew its locks, so they are given the time that it gives them. */
const CADDY_LIFETIME = 60_000;

/** Locks as secrets that are written with check-and-set, and that age by Vault's clock. */
export function vaultLeases(
  secrets: Secrets,
  timeout: number | undefined,
): Omit<StorageLeases, 'lastOutage'> {
  const lifetime = timeout ?? OUR_LIFETIME;
  const isFlat = secrets.layout.format === 'flat';

  /** An order is locked where Caddy locks it. Any other name could be that of a value. */
  function keyOf(name: string): string {
    const key = name.startsWith('issue_cert_') ? name : `locks/${name}`;
    return isFlat ? key : `${key}.lock`;
  }

  function isLive({ data, created, now }: Secret<Entry>): boolean {
    if (!data) return false;
    if (!data.lifetime && data.certmagic?.lock) return now < Date.parse(data.certmagic.lock);
    return now < created + (data.lifetime ?? timeout ?? CADDY_LIFETIME);
  }

  /** A refused write is followed by a new look, since it may have been the repeat of one that counted. */
  async function hold(name: string, owner: string): Promise<boolean> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const current = await secrets.read<Entry>(keyOf(name));
      if (current.data?.owner !== owner && isLive(current)) return false;
      const end = new Date(Date.now() + lifetime).toISOString();
      const entry = {
        ...(isFlat ? { locked: true } : { certmagic: { lock: end } }),
        owner,
        lifetime,
      };
      if (await secrets.write(keyOf(name), entry, current.version)) return true;
    }
    return false;
  }

  return {
    lifetime,
    take: hold,
    renew: hold,
    // Vault cannot delete on a condition. After `hold`, nobody else has the entry for a lifetime.
    async release(name, owner) {
      if (await hold(name, owner)) await secrets.destroy(keyOf(name));
    },
  };
}
