import { randomBytes } from 'node:crypto';
import type { TicketKeys, TicketKeySource } from '../../../sdk/index.ts';

type Rotation = Parameters<TicketKeySource['keys']>[0];

/** A key in base64, and when it was made. */
export interface DatedKey {
  readonly key: string;
  readonly created: number;
}

export const isDue = ([newest]: readonly DatedKey[], { interval }: Rotation): boolean =>
  !newest || newest.created + interval <= Date.now();

/** With a new key in front if one is due. Keys go by age too, as an idle server does not rotate. */
export function rotated(keys: readonly DatedKey[], rotation: Rotation): readonly DatedKey[] {
  if (!isDue(keys, rotation)) return keys;
  const now = Date.now();
  const recent = keys.filter(({ created }) => created + rotation.interval * rotation.count > now);
  return [{ key: randomBytes(48).toString('base64'), created: now }, ...recent].slice(
    0,
    rotation.count,
  );
}

export const ticketKeysOf = (keys: readonly DatedKey[], { interval }: Rotation): TicketKeys => ({
  keys: keys.map(({ key }) => Uint8Array.fromBase64(key)),
  until: (keys[0]?.created ?? 0) + interval,
});
