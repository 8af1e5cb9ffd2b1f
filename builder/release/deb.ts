// A Debian package, made without dpkg so that any machine can make it.
import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { home } from '../../registry/home.ts';
import type { Target } from '../targets.ts';
import { ar, byName, gzip, tarGz, type Entry } from './archives.ts';

export const DEBIAN_ARCHITECTURES: Partial<Record<Target, string>> = {
  'linux-x64': 'amd64',
  'linux-arm64': 'arm64',
};

/** The libraries are those that Node's own binaries need. */
const DEPENDS =
  'libc6 (>= 2.28), libstdc++6 (>= 8), libgcc-s1, libatomic1, init-system-helpers (>= 1.52), passwd';

const COMPLETIONS: Readonly<Record<string, string>> = {
  bash: 'usr/share/bash-completion/completions/tsddy',
  fish: 'usr/share/fish/vendor_completions.d/tsddy.fish',
  zsh: 'usr/share/zsh/vendor-completions/_tsddy',
};

const CONFFILE = 'etc/tsddy/Caddyfile';

/** What a package or an archive for one target is made of. */
export interface Contents {
  readonly binary: Buffer;
  readonly lock: string;
  readonly licenses: string;
  readonly manPages: readonly Entry[];
  /** By shell. */
  readonly completions: ReadonlyMap<string, string>;
  readonly date: Date;
}

export interface DebianIdentity {
  readonly version: string;
  readonly architecture: string;
  readonly maintainer: string;
}

export const packagingFile = (name: string): string =>
  readFileSync(path.join(home, 'builder/packaging', name), 'utf8').replaceAll('\r\n', '\n');

async function filesOf(contents: Contents, { version, maintainer }: DebianIdentity) {
  const { binary, lock, licenses, manPages, completions, date } = contents;
  const unit = packagingFile('tsddy.service').replaceAll('/usr/local/bin/', '/usr/bin/');
  const signature = ` -- ${maintainer}  ${date.toUTCString().replace('GMT', '+0000')}`;
  const changelog = `tsddy (${version}) stable; urgency=medium\n\n  * Packaged by tsbuild.\n\n${signature}\n`;
  const files: Entry[] = [
    { name: CONFFILE, content: packagingFile('debian/Caddyfile') },
    { name: 'usr/bin/tsddy', content: binary, isProgram: true },
    { name: 'usr/lib/systemd/system/tsddy.service', content: unit },
    { name: 'usr/lib/sysusers.d/tsddy.conf', content: packagingFile('debian/sysusers.conf') },
    { name: 'usr/share/doc/tsddy/changelog.gz', content: await gzip(changelog) },
    { name: 'usr/share/doc/tsddy/copyright', content: packagingFile('debian/copyright') },
    { name: 'usr/share/doc/tsddy/THIRD-PARTY-LICENSES.txt', content: licenses },
    { name: 'usr/share/doc/tsddy/modules.lock', content: lock },
    {
      name: 'usr/share/lintian/overrides/tsddy',
      content: packagingFile('debian/lintian-overrides'),
    },
  ];
  for (const { name, content } of manPages) {
    files.push({ name: `usr/share/man/man8/${name}.gz`, content: await gzip(content) });
  }
  for (const [shell, content] of completions) {
    if (COMPLETIONS[shell]) files.push({ name: COMPLETIONS[shell], content });
  }
  return files.sort(byName);
}

function controlFilesOf(files: readonly Entry[], identity: DebianIdentity): Entry[] {
  const kib = files.reduce(
    (sum, { content }) => sum + Math.ceil(Buffer.byteLength(content) / 1024),
    0,
  );
  const control = `Package: tsddy
Version: ${identity.version}
Architecture: ${identity.architecture}
Maintainer: ${identity.maintainer}
Installed-Size: ${kib}
Depends: ${DEPENDS}
Recommends: ca-certificates
Provides: httpd
Section: httpd
Priority: optional
Description: web server with automatic HTTPS
 tsddy serves files, proxies apps and gets its own certificates. It reads
 Caddy's configuration, and takes plugins that are written in TypeScript.
`;
  const sums = files
    .filter(({ name }) => name !== CONFFILE)
    .map(({ name, content }) => `${hash('md5', content)}  ${name}\n`);
  const scripts = ['postinst', 'postrm', 'prerm'].map((name) => ({
    name,
    content: packagingFile(`debian/${name}`),
    isProgram: true,
  }));
  return [
    { name: 'control', content: control },
    { name: 'conffiles', content: `/${CONFFILE}\n` },
    { name: 'md5sums', content: sums.join('') },
    ...scripts,
  ];
}

export async function debianPackage(contents: Contents, identity: DebianIdentity): Promise<Buffer> {
  const files = await filesOf(contents, identity);
  const pack = (entries: readonly Entry[]) =>
    tarGz(
      entries.map((entry) => ({ ...entry, name: `./${entry.name}` })),
      contents.date,
    );
  const members = [
    { name: 'debian-binary', content: '2.0\n' },
    { name: 'control.tar.gz', content: await pack(controlFilesOf(files, identity)) },
    { name: 'data.tar.gz', content: await pack(files) },
  ];
  return ar(members, contents.date);
}
