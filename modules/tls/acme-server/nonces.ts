import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { newId, type Records } from './records.ts';

const HOUR = 3_600_000;
const SECRET_ID = '1';
/** A nonce is the hour it was made in, random bytes, and a MAC of both. */
const HOUR_BYTES = 4;
const SIGNED_BYTES = HOUR_BYTES + 14;
const MAC_BYTES = 12;

const thisHour = () => Math.floor(Date.now() / HOUR);

/**
 * Nonces that any server of a cluster takes, once, until the end of the next hour. Only using one
 * writes to the storage, so that asking for them costs nothing.
 */
export class Nonces {
  readonly #records: Records;
  #secret?: string;

  constructor(records: Records) {
    this.#records = records;
  }

  async create(): Promise<string> {
    const signed = randomBytes(SIGNED_BYTES);
    signed.writeUInt32BE(thisHour());
    return Buffer.concat([signed, await this.#macOf(signed)]).toString('base64url');
  }

  /** Whether the nonce was good. From now on it is not. */
  async use(nonce: unknown): Promise<boolean> {
    const bytes = Buffer.from(typeof nonce === 'string' ? nonce : '', 'base64url');
    if (bytes.length !== SIGNED_BYTES + MAC_BYTES) return false;
    const signed = bytes.subarray(0, SIGNED_BYTES);
    const hour = signed.readUInt32BE();
    if (
      hour < thisHour() - 1 ||
      !timingSafeEqual(await this.#macOf(signed), bytes.subarray(SIGNED_BYTES))
    )
      return false;
    const id = `${hour}/${signed.toString('hex', HOUR_BYTES)}`;
    return this.#records.alone('nonces', id, async () => {
      if (await this.#records.load('nonces', id)) return false;
      await this.#records.store('nonces', id, {});
      return true;
    });
  }

  /** Forgets the used nonces that are too old for any server to take. */
  async sweep(): Promise<void> {
    const ids = await this.#records.list('nonces');
    for (const hour of new Set(ids.map((id) => Number.parseInt(id, 10)))) {
      if (hour < thisHour() - 2) await this.#records.deleteBelow('nonces', String(hour));
    }
  }

  async #macOf(signed: Buffer): Promise<Buffer> {
    this.#secret ??= await this.#records.alone('secrets', SECRET_ID, async () => {
      const known = await this.#records.load('secrets', SECRET_ID);
      const value = known?.value ?? newId() + newId();
      if (!known) await this.#records.store('secrets', SECRET_ID, { value });
      return value;
    });
    return createHmac('sha256', this.#secret).update(signed).digest().subarray(0, MAC_BYTES);
  }
}
