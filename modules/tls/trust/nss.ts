import { glob } from 'node:fs/promises';
import path from 'node:path';
import type { Machine, TrustStore } from './machine.ts';

/** The databases of Chromium and Firefox, below the home folder. */
const FOLDERS = [
  '.pki/nssdb',
  '.local/share/pki/nssdb',
  'snap/chromium/current/.pki/nssdb',
  '.mozilla/firefox/*',
  '.config/mozilla/firefox/*',
  'snap/firefox/common/.mozilla/firefox/*',
  'Library/Application Support/Firefox/Profiles/*',
];

function nssStore(machine: Machine, folder: string): TrustStore {
  const certutil = (...args: string[]) => machine.run(['certutil', '-d', `sql:${folder}`, ...args]);
  return {
    name: `the NSS database ${folder}`,
    add: ({ label, file }) => certutil('-A', '-t', 'C,,', '-n', label, '-i', file),
    async remove({ label }) {
      if ((await certutil('-L')).includes(label)) await certutil('-D', '-n', label);
    },
  };
}

export async function nssStores(machine: Machine): Promise<TrustStore[]> {
  const patterns = FOLDERS.map((folder) => `${folder}/cert9.db`);
  const files = await Array.fromAsync(glob(patterns, { cwd: machine.home }));
  return files.sort().map((file) => nssStore(machine, path.join(machine.home, path.dirname(file))));
}
