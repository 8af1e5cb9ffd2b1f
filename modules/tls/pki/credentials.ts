import { X509Certificate, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { messageOf, type Storage } from '../../../sdk/index.ts';
import { loadText, storeText } from '../stored-text.ts';
import { generateKey } from '../x509/keys.ts';
import { readKey, requireCertificates, writeKey } from '../x509/pem.ts';
import type { Signer } from '../x509/signing.ts';
import type { AuthorityConfig } from './schema.ts';

/** A root or an intermediate. A root's key may be kept elsewhere. */
export interface Credentials {
  readonly pem: string;
  readonly certificate: X509Certificate;
  readonly key: KeyObject | undefined;
}

function parse(source: string, chain: string, keyText: string | undefined): Credentials {
  const pem = requireCertificates(chain, source).join('');
  const certificate = new X509Certificate(pem);
  try {
    const key = keyText === undefined ? undefined : readKey(keyText);
    if (key && !certificate.checkPrivateKey(key))
      throw new Error('it belongs to another certificate');
    return { pem, certificate, key };
  } catch (error) {
    throw new Error(`the key of ${source} cannot be used: ${messageOf(error)}`, { cause: error });
  }
}

export async function readCredentials(
  files: AuthorityConfig['root'],
): Promise<Credentials | undefined> {
  if (!files) return undefined;
  const key = files.private_key ? await readFile(files.private_key, 'utf8') : undefined;
  const credentials = parse(files.certificate, await readFile(files.certificate, 'utf8'), key);
  if (!credentials.certificate.ca)
    throw new Error(`${files.certificate} is not a CA's certificate`);
  return credentials;
}

/**
 * `stem` is the storage key without `.crt` or `.key`. Rejects if the storage fails, and gives an
 * error as its result if what is stored is damaged.
 */
export async function loadCredentials(
  storage: Storage,
  stem: string,
): Promise<Credentials | Error | undefined> {
  const chain = await loadText(storage, `${stem}.crt`);
  if (chain === undefined) return undefined;
  const key = await loadText(storage, `${stem}.key`);
  try {
    return parse(`${stem}.crt`, chain, key);
  } catch (error) {
    return new Error(messageOf(error));
  }
}

export function signerOf({ certificate, key }: Credentials): Signer {
  if (key) return { certificate, key };
  throw new Error(`the private key of "${certificate.subject}" is needed, but is not there`);
}

/** Makes and stores a root, or with `parent` an intermediate. The certificate is written last. */
export async function createCredentials(
  storage: Storage,
  stem: string,
  { name, lifetime, parent }: { name: string; lifetime: number; parent?: Signer },
): Promise<Credentials> {
  const { signAuthority } = await import('../x509/signing.ts');
  const key = await generateKey();
  const pem = await signAuthority(name, key, lifetime, parent);
  await storeText(storage, `${stem}.key`, writeKey(key));
  await storeText(storage, `${stem}.crt`, pem);
  return { pem, certificate: new X509Certificate(pem), key };
}
