// What outlasts a failed attempt. Once a CA may have issued, the draft is in the storage too, so that
// this server after a restart, or another that shares the storage, fetches that certificate.
import { hash, type KeyObject } from 'node:crypto';
import { storageSegment, type UnfinishedOrder } from '../../../sdk/index.ts';
import { loadJson, storeText } from '../stored-text.ts';
import { readKey, writeKey } from '../x509/pem.ts';
import type { Policy } from './policy.ts';
import type { Held } from './store.ts';

/** Neither Caddy nor tsddy 0.1 looks into this folder. */
export const ORDERS_FOLDER = 'unfinished_orders';
/** How long a CA is trusted to finish an order, before a new one is placed after all. */
export const LONGEST_ORDER = 3 * 3_600_000;

/** What a certificate is wanted for. */
export interface Need {
  readonly name: string;
  readonly policy: Policy;
  readonly previous: Held | undefined;
  /** The previous key may be known to others, so it is never used again. */
  readonly revoked: boolean;
}

/** An order for which a CA may have issued. */
interface Placed {
  readonly issuer: string;
  readonly id: string;
  readonly since: number;
}

const keyOf = (name: string) => `${ORDERS_FOLDER}/${storageSegment(name)}.json`;

/** A stored order is taken up only by a server that wants the same kind of certificate. */
const formOf = ({ keyType, config }: Policy) =>
  keyType + (config.must_staple ? ' must_staple' : '');
const digestOf = (held?: Held) => held && hash('sha256', held.certificate.chain);

const isRecent = (since: number) => Math.abs(Date.now() - since) < LONGEST_ORDER;

/** The next certificate of one name. Hold the name's lock for every method. */
export class Draft {
  key?: KeyObject;
  /** By issuer, the request for the certificate. */
  readonly requests = new Map<string, Uint8Array>();
  #placed?: Placed;
  #isStored = false;

  get placed(): Placed | undefined {
    return this.#placed && isRecent(this.#placed.since) ? this.#placed : undefined;
  }

  /** Goes on with the stored order, if there is one that fits. */
  async restore(need: Need): Promise<void> {
    const { name, policy, previous, revoked } = need;
    const { issuer, id, since, form, replaces, key, csr } = await loadJson(
      policy.storage,
      keyOf(name),
    );
    if (typeof issuer !== 'string' || typeof id !== 'string') return;
    if (!policy.issuers.some(({ storageKey }) => storageKey === issuer)) return;
    this.#isStored = true;
    const placed = { issuer, id, since: Date.parse(String(since)) };
    if (form !== formOf(policy) || !isRecent(placed.since)) return;
    // The name has got a certificate since.
    if (previous && replaces !== digestOf(previous)) return;
    try {
      const storedKey = readKey(String(key));
      if (revoked && previous && storedKey.equals(readKey(previous.certificate.key))) return;
      if (!this.key?.equals(storedKey)) this.requests.clear();
      this.key = storedKey;
      this.requests.set(issuer, Buffer.from(String(csr), 'base64'));
      this.#placed = placed;
    } catch (error) {
      policy.services.log.warn('a stored order cannot be used', { identifier: name, error });
    }
  }

  /** What an issuer gets to note its order in. */
  noteFor(issuer: string, need: Need): UnfinishedOrder {
    const own = () => (this.placed?.issuer === issuer ? this.placed : undefined);
    return {
      get id() {
        return own()?.id;
      },
      remember: async (id) => {
        if (own()?.id !== id) await this.#store({ issuer, id, since: Date.now() }, need);
      },
      forget: async () => own() && this.discard(need),
    };
  }

  /** Ends the order. One that stays in the storage is harmless, and is cleaned up later. */
  async discard({ name, policy }: Pick<Need, 'name' | 'policy'>): Promise<void> {
    this.#placed = undefined;
    if (this.#isStored) await policy.storage.delete(keyOf(name)).catch(() => undefined);
    this.#isStored = false;
  }

  async #store(placed: Placed, need: Need): Promise<void> {
    const { name, policy } = need;
    this.#placed = placed;
    this.#isStored = true;
    const text = JSON.stringify({
      ...placed,
      since: new Date(placed.since),
      form: formOf(policy),
      replaces: digestOf(need.previous),
      key: this.key && writeKey(this.key),
      csr: Buffer.from(this.requests.get(placed.issuer) ?? []).toString('base64'),
    });
    await storeText(policy.storage, keyOf(name), text).catch((error: unknown) => {
      const message = 'the order could not be stored, so it would not outlast a restart';
      policy.services.log.warn(message, { identifier: name, error });
    });
  }
}
