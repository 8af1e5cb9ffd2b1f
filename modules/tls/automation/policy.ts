import type {
  CertificateIssuer,
  CertificateManager,
  CertificateOrder,
  ChallengePorts,
  Events,
  Logger,
  Storage,
} from '../../../sdk/index.ts';
import type { PolicyConfig } from '../schema.ts';
import type { KeyType } from '../x509/keys.ts';

/** What all policies of one config share. */
export interface Services {
  readonly log: Logger;
  readonly events: Events;
  readonly dns: CertificateOrder['dns'];
  readonly checksStorage: boolean;
  readonly staples: boolean;
  ports: ChallengePorts;
  /** Work that uses this config's modules, which are not cleaned up before it is done. */
  readonly pending: Set<Promise<unknown>>;
}

/** An automation policy, with its modules loaded. */
export interface Policy {
  readonly config: PolicyConfig;
  /** The same from one config to the next unless the way to get certificates has changed. */
  readonly fingerprint: string;
  /** Empty if it applies to all names. */
  readonly subjects: readonly string[];
  readonly issuers: readonly CertificateIssuer[];
  readonly managers: readonly CertificateManager[];
  readonly storage: Storage;
  readonly keyType: KeyType;
  /** Whether it waits for a handshake before it obtains anything. */
  readonly onDemand: boolean;
  readonly services: Services;
}

export const isLocal = ({ issuers }: Policy): boolean => issuers.every((issuer) => issuer.local);

/** Whether, on demand, any client could make a public CA issue for a name of its choice. */
export function needsPermission(policy: Policy): boolean {
  const { subjects } = policy;
  return !isLocal(policy) && (subjects.length === 0 || subjects.some((name) => name.includes('*')));
}

/** Keeps the config's modules alive until the work is done. */
export function track<T>(
  { services: { pending } }: Pick<Policy, 'services'>,
  work: Promise<T>,
): Promise<T> {
  pending.add(work);
  return work.finally(() => pending.delete(work));
}
