import type { TlsConnectionPolicy } from '../../../sdk/index.ts';
import type { Certificate } from '../certificate.ts';

export type Selection = NonNullable<TlsConnectionPolicy['certificate_selection']>;

/** Node's word for each kind of key, by Caddy's name for it and by the number that Caddy writes. */
export const KEY_ALGORITHMS = new Map<string, string>([
  ['rsa', 'rsa'],
  ['1', 'rsa'],
  ['dsa', 'dsa'],
  ['2', 'dsa'],
  ['ecdsa', 'ec'],
  ['3', 'ec'],
  ['ed25519', 'ed25519'],
  ['4', 'ed25519'],
]);

export type Selectable = Pick<Certificate, 'tags' | 'serial' | 'organizations' | 'keyType'>;

export function isSelected(certificate: Selectable, selection: Selection): boolean {
  const { tags, serial, organizations, keyType } = certificate;
  const anyOf = <T>(wanted: readonly T[] | undefined, has: (value: T) => boolean) =>
    !wanted?.length || wanted.some(has);
  const { public_key_algorithm: algorithm, all_tags: allTags = [] } = selection;
  return (
    anyOf(selection.any_tag, (tag) => tags.includes(tag)) &&
    allTags.every((tag) => tags.includes(tag)) &&
    anyOf(
      selection.serial_number,
      (wanted) => BigInt(wanted) === BigInt(`0x${serial.replace('-', '')}`),
    ) &&
    anyOf(selection.subject_organization, (name) => organizations.includes(name)) &&
    (!algorithm || KEY_ALGORITHMS.get(String(algorithm).toLowerCase()) === keyType)
  );
}
