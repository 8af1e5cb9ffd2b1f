// Certificates in storage, in Caddy's layout.
import { randomBytes } from 'node:crypto';
import {
  messageOf,
  storageSegment,
  type CertificateIssuer,
  type Storage,
} from '../../../sdk/index.ts';
import { Certificate } from '../certificate.ts';
import { loadJson, loadText, storeText } from '../stored-text.ts';
import type { Policy } from './policy.ts';

/** A managed certificate, and the storage key of its issuer. */
export interface Held {
  readonly certificate: Certificate;
  readonly issuer: string;
  /** The one of the issuer's folders that it lies in. */
  readonly folder: string;
}

export const foldersOf = ({ storageKey, formerStorageKeys = [] }: CertificateIssuer) => [
  storageKey,
  ...formerStorageKeys,
];

/** The keys of a name's files, named as the event `cert_obtained` has them. */
export function pathsOf(issuer: string, name: string) {
  const folder = `certificates/${storageSegment(issuer)}/${storageSegment(name)}`;
  const stem = `${folder}/${storageSegment(name)}`;
  return {
    storage_path: folder,
    certificate_path: `${stem}.crt`,
    private_key_path: `${stem}.key`,
    metadata_path: `${stem}.json`,
  };
}

/** Where the name's certificate may be. */
export const certificateKeysOf = (name: string, { issuers }: Policy): string[] =>
  issuers.flatMap(foldersOf).map((folder) => pathsOf(folder, name).certificate_path);

/** Caddy's name for the lock that is held while a name's files change. */
export const lockOf = (name: string): string => `issue_cert_${name}`;

/** Throws unless the pair belongs together and is for the name. */
export function certificateFor(name: string, chain: string, key: string): Certificate {
  const certificate = new Certificate({ chain, key });
  if (certificate.names.includes(name)) return certificate;
  throw new Error(`the certificate is for ${certificate.names.join(', ')}, not for ${name}`);
}

/**
 * The newest whole pair among the policy's issuers; `known` is not parsed again. Rejects only if the
 * storage fails.
 */
export async function loadNewest(
  name: string,
  policy: Policy,
  known?: Held,
): Promise<Held | undefined> {
  const { storage, issuers, services } = policy;
  const found: Held[] = [];
  const places = issuers.flatMap((each) =>
    foldersOf(each).map((folder) => ({ issuer: each.storageKey, folder })),
  );
  for (const { issuer, folder } of places) {
    const paths = pathsOf(folder, name);
    const chain = await loadText(storage, paths.certificate_path);
    if (chain === undefined) continue;
    const key = await loadText(storage, paths.private_key_path);
    try {
      const isKnown = known?.certificate.chain === chain && known.certificate.key === key;
      found.push({
        issuer,
        folder,
        certificate: isKnown ? known.certificate : certificateFor(name, chain, key ?? ''),
      });
    } catch (error) {
      services.log.warn('a stored certificate cannot be used', { identifier: name, issuer, error });
    }
  }
  const rank = ({ certificate }: Held) => (certificate.isCurrent ? certificate.notBefore : 0);
  return found.sort((a, b) => rank(b) - rank(a))[0];
}

/** The key goes first. A crash in between leaves a pair that does not match, and is replaced. */
export async function save(storage: Storage, name: string, held: Held, metadata: unknown) {
  const paths = pathsOf(held.folder, name);
  const { key, chain, names } = held.certificate;
  await storeText(storage, paths.private_key_path, key);
  await storeText(storage, paths.certificate_path, chain);
  const about = { sans: names, issuer_data: metadata ?? null };
  await storeText(storage, paths.metadata_path, JSON.stringify(about, undefined, '\t'));
}

export async function loadMetadata(storage: Storage, name: string, { folder }: Held) {
  return (await loadJson(storage, pathsOf(folder, name).metadata_path)).issuer_data;
}

/** A certificate that cannot be stored would be ordered again at each start, up to the CA's limits. */
export async function checkStorage(storage: Storage): Promise<void> {
  const text = randomBytes(8).toString('hex');
  const key = `rw_test_${text}`;
  try {
    await storeText(storage, key, text);
    const readBack = await loadText(storage, key);
    await storage.delete(key);
    if (readBack !== text) throw new Error('it lost a value');
  } catch (error) {
    throw new Error(`the storage does not work: ${messageOf(error)}`, { cause: error });
  }
}
