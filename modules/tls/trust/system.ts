import { existsSync } from 'node:fs';
import path from 'node:path';
import type { Anchor, Machine, TrustStore } from './machine.ts';

/** Where each family of Linux keeps added CAs, and what makes it take them in. */
const LINUX_LAYOUTS = [
  { folder: 'etc/pki/ca-trust/source/anchors', refresh: ['update-ca-trust', 'extract'] },
  { folder: 'usr/local/share/ca-certificates', refresh: ['update-ca-certificates'] },
  { folder: 'etc/ca-certificates/trust-source/anchors', refresh: ['trust', 'extract-compat'] },
  { folder: 'usr/share/pki/trust/anchors', refresh: ['update-ca-certificates'] },
];
const KEYCHAIN = '/Library/Keychains/System.keychain';

type Steps = Record<'add' | 'remove', (anchor: Anchor) => string[][]>;

function stepsFor({ platform, root }: Machine): Steps {
  if (platform === 'darwin') {
    return {
      add: ({ file }) => [['security', 'add-trusted-cert', '-d', '-k', KEYCHAIN, file]],
      remove: ({ file }) => [['security', 'remove-trusted-cert', '-d', file]],
    };
  }
  if (platform === 'win32') {
    return {
      add: ({ file }) => [['certutil', '-user', '-addstore', 'Root', file]],
      remove: ({ certificate }) => [
        ['certutil', '-user', '-delstore', 'Root', certificate.serialNumber],
      ],
    };
  }
  const layout = LINUX_LAYOUTS.find(({ folder }) => existsSync(path.join(root, folder)));
  if (!layout) throw new Error('it was not found; install the package ca-certificates');
  const target = ({ label }: Anchor) => path.join(root, layout.folder, `${label}.crt`);
  return {
    add: (anchor) => [['install', '-m', '644', anchor.file, target(anchor)], layout.refresh],
    remove: (anchor) => [['rm', '-f', target(anchor)], layout.refresh],
  };
}

export function systemStore(machine: Machine): TrustStore {
  const perform = (action: keyof Steps) => async (anchor: Anchor) => {
    for (const command of stepsFor(machine)[action](anchor))
      await machine.run(command, { asRoot: true });
  };
  return { name: 'the system store', add: perform('add'), remove: perform('remove') };
}
