import { X509Certificate } from 'node:crypto';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import {
  adminFlags,
  field,
  messageOf,
  type AdminFlags,
  type CommandLine,
} from '../../../sdk/index.ts';
import { thisMachine, type Machine } from './machine.ts';
import { nssStores } from './nss.ts';
import { systemStore } from './system.ts';

/** The flags that `trust` and `untrust` share. */
export const trustFlags = {
  ca: field.string('The ID of the CA. `local` by default.'),
  store: field.list(
    field.choice(['system', 'nss'], 'A kind.'),
    'Only these stores: system, nss. Both by default.',
  ),
  ...adminFlags,
};

export async function fetchRoot(
  cli: CommandLine,
  flags: AdminFlags & { ca?: string },
): Promise<string> {
  const answer = await cli.callAdmin(flags, {
    path: `/pki/ca/${encodeURIComponent(flags.ca ?? 'local')}`,
  });
  return JSON.parse(answer).root_certificate;
}

/** Adds a root to the stores or removes it. One that fails does not keep the others from changing. */
export async function changeTrust(
  action: 'add' | 'remove',
  pem: string,
  kinds: readonly string[] = ['system', 'nss'],
  machine: Machine = thisMachine(),
): Promise<void> {
  const certificate = new X509Certificate(pem);
  const stores = [
    ...(kinds.includes('system') ? [systemStore(machine)] : []),
    ...(kinds.includes('nss') ? await nssStores(machine) : []),
  ];
  if (stores.length === 0) throw new Error(`there is no NSS database below ${machine.home}`);
  const folder = await mkdtemp(path.join(os.tmpdir(), 'tsddy-'));
  const label = `tsddy-${certificate.fingerprint256.replaceAll(':', '').slice(0, 16)}`;
  const anchor = { certificate, label, file: path.join(folder, 'root.crt') };
  const problems = [];
  try {
    await writeFile(anchor.file, certificate.toString());
    for (const store of stores) {
      try {
        await store[action](anchor);
        console.log(`${action === 'add' ? 'Trusted' : 'No longer trusted'} in ${store.name}`);
      } catch (error) {
        problems.push(`cannot change ${store.name}: ${messageOf(error)}`);
      }
    }
  } finally {
    await rm(folder, { recursive: true });
  }
  if (problems.length > 0) throw new Error(problems.join('\n'));
}
