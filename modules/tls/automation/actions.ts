// What an operator can ask for one name.
import { whileLocked } from '../stored-text.ts';
import { readKey } from '../x509/pem.ts';
import type { Managed } from './managed.ts';
import { foldersOf, loadMetadata, lockOf, pathsOf } from './store.ts';

/** The reason codes of RFC 5280 that a subscriber may give. */
export const REVOCATION_REASONS: ReadonlyMap<string, number> = new Map([
  ['unspecified', 0],
  ['key_compromise', 1],
  ['affiliation_changed', 3],
  ['superseded', 4],
  ['cessation_of_operation', 5],
]);

/** Replaces the certificate now. Throws if that fails; the attempts then go on as usual. */
export async function renew(managed: Managed): Promise<void> {
  await managed.read();
  const before = managed.held;
  managed.condemn('asked');
  await managed.tend();
  // That may have been earlier work, which ended without an order.
  if (managed.held === before && managed.orderAt <= Date.now()) await managed.tend();
  if (managed.held === before) throw new Error(managed.lastError ?? 'the renewal was cancelled');
}

/** Has the CA revoke the certificate, removes it from storage, and starts on a new one. */
export async function revoke(managed: Managed, reason: number, signal: AbortSignal): Promise<void> {
  await managed.read();
  const { name, held, issuer } = managed;
  const { storage } = managed.policy;
  if (!held) throw new Error(`${name} has no certificate`);
  await whileLocked(storage, lockOf(name), signal, async () => {
    if (!issuer?.revoke) throw new Error(`the issuer ${held.issuer} cannot revoke certificates`);
    if (managed.held !== held) throw new Error(`the certificate of ${name} has just been replaced`);
    const [certificate, key] = [held.certificate.parse(), readKey(held.certificate.key)];
    const metadata = await loadMetadata(storage, name, held);
    await issuer.revoke({ certificate, key, metadata, reason, storage, signal });
    managed.condemn('revoked');
    for (const folder of foldersOf(issuer))
      await storage.delete(pathsOf(folder, name).storage_path);
  });
  void managed.tend();
}
