import { createPrivateKey, X509Certificate, type KeyObject } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import path from 'node:path';
import { messageOf, type Storage, type TlsKeyPair } from '../../../sdk/index.ts';
import { requireText } from '../stored-text.ts';

const CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
const PRIVATE_KEY =
  /-----BEGIN [A-Z\d ]{0,16}PRIVATE KEY-----[^-]+-----END [A-Z\d ]{0,16}PRIVATE KEY-----/;

/** The certificates in a text, one PEM for each. They are not parsed. */
export const certificatesIn = (text: string): string[] =>
  (text.match(CERTIFICATE) ?? []).map((block) => `${block}\n`);

/** Like `certificatesIn`, but there must be some, and all must parse. `source` is for the error. */
export function requireCertificates(text: string, source: string): string[] {
  const certificates = certificatesIn(text);
  if (certificates.length === 0) throw new Error(`${source} holds no PEM certificate`);
  try {
    return certificates.map((each) => new X509Certificate(each).toString());
  } catch (error) {
    throw new Error(`${source} holds a damaged certificate: ${messageOf(error)}`);
  }
}

export function fromBase64Der(text: string): string {
  try {
    return new X509Certificate(Buffer.from(text, 'base64')).toString();
  } catch {
    throw new Error(`"${text.slice(0, 24)}…" is not a certificate in base64 DER`);
  }
}

/** The first private key in a text, in PEM that OpenSSL reads. */
export function keyIn(text: string): string {
  if (text.includes('ENCRYPTED')) throw new Error('the private key is encrypted; decrypt it first');
  const [key] = PRIVATE_KEY.exec(text) ?? [];
  if (!key) throw new Error('there is no PEM private key');
  // Caddy writes Ed25519 keys as PKCS #8 under a label of its own.
  return `${key.replaceAll('ED25519 PRIVATE', 'PRIVATE')}\n`;
}

export const readKey = (text: string): KeyObject => createPrivateKey(keyIn(text));

/** A key in the form that Caddy stores for its kind. */
export function writeKey(key: KeyObject): string {
  const kind = key.asymmetricKeyType;
  const type = kind === 'ec' ? 'sec1' : kind === 'rsa' ? 'pkcs1' : 'pkcs8';
  return String(key.export({ type, format: 'pem' }));
}

/** A text that holds both certificates and a key. */
export const bundle = (text: string): TlsKeyPair => ({ chain: text, key: text });

export async function readCertificateFiles(files: readonly string[]): Promise<string[]> {
  const certificates = [];
  for (const file of files) {
    certificates.push(...requireCertificates(await readFile(file, 'utf8'), file));
  }
  return certificates;
}

/** The `.pem` files in these folders, at any depth. */
export async function pemFilesIn(folders: readonly string[]): Promise<string[]> {
  const files = [];
  for (const folder of folders) {
    for (const entry of await readdir(folder, { recursive: true, withFileTypes: true })) {
      const isPem = !entry.isDirectory() && /\.pem$/i.test(entry.name);
      if (isPem) files.push(path.join(entry.parentPath, entry.name));
    }
  }
  return files.sort();
}

export async function loadStoredCertificates(storage: Storage, keys: readonly string[]) {
  const load = async (key: string) => requireCertificates(await requireText(storage, key), key);
  return (await Promise.all(keys.map(load))).flat();
}
