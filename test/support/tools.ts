// The programs that tests use as real peers and clients. `npm test` installs their Debian packages.
import { spawnSync } from 'node:child_process';
import { accessSync, constants, existsSync, readdirSync } from 'node:fs';
import path from 'node:path';

/** By program, or by the path of a library, its Debian package. */
export const PACKAGES = {
  '/usr/aarch64-linux-gnu/lib/libatomic.so.1': 'libatomic1-arm64-cross',
  '/usr/aarch64-linux-gnu/lib/libc.so.6': 'libc6-arm64-cross',
  '/usr/aarch64-linux-gnu/lib/libstdc++.so.6': 'libstdc++6-arm64-cross',
  '/usr/include/dlfcn.h': 'libc6-dev',
  caddy: 'caddy',
  certutil: 'libnss3-tools',
  chromium: 'chromium',
  curl: 'curl',
  dnsmasq: 'dnsmasq-base',
  'docker-compose': 'docker-compose',
  dpkg: 'dpkg',
  gcc: 'gcc',
  git: 'git',
  goaccess: 'goaccess',
  gtlsclient: 'ngtcp2-client',
  h2load: 'nghttp2-client',
  ip: 'iproute2',
  kdig: 'knot-dnsutils',
  knotd: 'knot',
  lego: 'lego',
  litmus: 'litmus',
  mariadb: 'mariadb-client-core',
  mariadbd: 'mariadb-server-core',
  nginx: 'nginx-light',
  openssl: 'openssl',
  pebble: 'pebble',
  'php-fpm': 'php-fpm',
  postgres: 'postgresql',
  ps: 'procps',
  python3: 'python3-minimal',
  'qemu-aarch64': 'qemu-user',
  'redis-server': 'redis-server',
  scp: 'openssh-client',
  sftp: 'openssh-client',
  ssh: 'openssh-client',
  'ssh-keygen': 'openssh-client',
  'systemd-analyze': 'systemd',
  unshare: 'util-linux',
  unzip: 'unzip',
  wrk: 'wrk',
};

/** Likewise, for packages that are only unpacked, because installing one registers it online. */
export const UNPACKED = { crowdsec: 'crowdsec', cscli: 'crowdsec' };
export const UNPACK_FOLDER = path.join(import.meta.dirname, '../../node_modules/.cache/unpacked');

/** Programs that Debian lacks. `npm test` does not install them; conda-forge has them by these names. */
const NOT_IN_DEBIAN = ['consul', 'cue', 'vault'];

function entries(folder) {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** The path of a program, also where Debian keeps it off the PATH or puts a version in its name. */
export function findTool(name) {
  if (path.isAbsolute(name)) return existsSync(name) ? name : undefined;
  const postgres = entries('/usr/lib/postgresql').map(
    (version) => `/usr/lib/postgresql/${version}/bin`,
  );
  const folders = [...(process.env.PATH ?? '').split(path.delimiter), '/usr/sbin', ...postgres];
  if (name in UNPACKED) folders.unshift(path.join(UNPACK_FOLDER, 'usr/bin'));
  const versioned = entries('/usr/sbin').filter((file) => file.replace(/[\d.]+$/, '') === name);
  return folders
    .flatMap((folder) => [name, ...versioned].map((file) => path.join(folder, file)))
    .find((file) => {
      try {
        accessSync(file, constants.X_OK);
        return true;
      } catch {
        return false;
      }
    });
}

/** For `test.skipIf(lacks('nginx'))`. It says what is skipped and why; under CI it fails instead. */
export function lacks(...names) {
  const missing = names.filter((name) => !findTool(name));
  if (missing.length === 0) return false;
  const reason = missing
    .map((name) =>
      NOT_IN_DEBIAN.includes(name)
        ? `${name} (from its makers or conda-forge)`
        : `${name} (Debian package ${PACKAGES[name] ?? UNPACKED[name] ?? name})`,
    )
    .join(', ');
  if (process.env.CI === 'true') throw new Error(`not installed: ${reason}`);
  console.warn(`Skipping the tests that need ${reason}, which is not installed.`);
  return true;
}

/** The version of the first `caddy` on the PATH, such as `2.11.2`. */
export function caddyVersion() {
  const caddy = findTool('caddy');
  return caddy && /\d+\.\d+\.\d+/.exec(spawnSync(caddy, ['version']).stdout)?.[0];
}

/** Like `lacks`, for a test that needs a Caddy of at least this version. Debian's is older. */
export function lacksCaddy(oldest) {
  if (lacks('caddy')) return true;
  const found = caddyVersion() ?? '0';
  if (found.localeCompare(oldest, 'en', { numeric: true }) >= 0) return false;
  const reason = `Caddy ${oldest} or later, and the one on the PATH is ${found}`;
  if (process.env.CI === 'true') throw new Error(`the tests need ${reason}`);
  console.warn(`Skipping the tests that need ${reason}.`);
  return true;
}
