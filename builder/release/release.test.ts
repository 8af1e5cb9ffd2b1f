import fs from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { workspace } from '../../test/support/program.ts';
import { lacksScratchSystem, startScratchSystem } from '../../test/support/scratch-system.ts';
import { findTool, lacks } from '../../test/support/tools.ts';
import { buildSpace, packageIn, pluginIn, succeed } from '../../test/support/tsbuild.ts';
import { releaseDate, tarGz, zip } from './archives.ts';
import { debianPackage } from './deb.ts';
import { licenseList, noticesOf } from './licenses.ts';

const ENTRIES = [
  { name: 'a/run', content: 'program', isProgram: true },
  { name: 'a/b/text', content: 'text' },
];

const smallPackage = (version, binary = '') =>
  debianPackage(
    {
      binary: Buffer.from(binary),
      lock: '{}',
      licenses: '',
      manPages: [],
      completions: new Map(),
      date: releaseDate(),
    },
    { version, architecture: 'all', maintainer: 'A <a@example.com>' },
  );

test('archives are the same bytes in any order of files, at any time and in any zone', async () => {
  async function madeIn(zone, now, entries) {
    vi.stubEnv('TZ', zone);
    vi.setSystemTime(now);
    try {
      const date = releaseDate();
      return [await tarGz(entries, date), await zip(entries, date), await smallPackage('1')];
    } finally {
      vi.useRealTimers();
      vi.unstubAllEnvs();
    }
  }
  expect(await madeIn('Asia/Tokyo', '2030-01-01', ENTRIES)).toEqual(
    await madeIn('America/Lima', '2031-06-06', ENTRIES.toReversed()),
  );
});

test.skipIf(lacks('unzip'))('unzip opens the archive for Windows', async () => {
  await using space = await workspace({ 'a.zip': await zip(ENTRIES, releaseDate()) });
  expect(await succeed([findTool('unzip'), '-p', 'a.zip', 'a/b/text'], { cwd: space.dir })).toBe(
    'text',
  );
});

test('the list has every package inside a carried one, with whatever text there is for it', async () => {
  const inside = (name, fields, files = {}) =>
    packageIn(`plugin/node_modules/${name}`, { name, ...fields }, files);
  await using space = await workspace({
    ...packageIn('plugin', { name: 'plugin' }, {}),
    ...inside(
      '@org/own',
      { license: 'ISC' },
      { 'LICENCE.md': 'its own words', 'license.js': 'code' },
    ),
    ...inside(
      'old',
      { licenses: [{ type: 'MIT' }] },
      { 'README.md': '# Old\n## License\nno warranty\n## More' },
    ),
    ...inside('bare', { license: '(MIT OR 0BSD)' }),
  });
  const list = licenseList(noticesOf([], [`${space.dir}/plugin`]));
  expect(list).toMatch(
    /^@org\/own 1.0.0 +ISC\nbare .*\nold 1.0.0 +MIT\nplugin 1.0.0 +not declared$/m,
  );
  expect(list).toMatch(/own 1.0.0\n=+\n\nits own words\n\n=/);
  expect(list).toMatch(/old 1.0.0\n=+\n\nno warranty\n\n=/);
  expect(list).toMatch(/bare 1.0.0\n=+\n.*standard terms.*free of charge.*with or without fee/s);
});

describe.skipIf(process.platform !== 'linux' || lacks('dpkg'))('tsbuild package', () => {
  const version = `${manifest.version}+custom`;
  const stem = `tsddy_${version}`;
  const deb = `${stem}_${process.arch.replace('x64', 'amd64')}.deb`;
  const folder = `${stem}_linux-${process.arch}`;
  let space;
  const read = (name) => fs.readFileSync(space.at(name), 'utf8');
  const tool = (...command) => succeed(command, { cwd: space.dir });

  beforeAll(async () => {
    const files = { ...pluginIn('stamp', 1, { license: 'ISC' }), 'stamp/LICENSE': 'Stamp freely.' };
    space = await buildSpace(files, { sharedCache: true });
    expect((await space.run(['package'])).stderr).toContain('there is no modules.lock');
    await space.tsbuild(['--with', 'stamp=./stamp', '--format', 'js']);
    await space.tsbuild(['package']);
  }, 600_000);
  afterAll(() => space?.[Symbol.asyncDispose]());

  test('writes an archive, and the checksums and licences of all that is in it', async () => {
    const names = [deb, `${stem}_licenses.txt`, `${folder}.tar.gz`];
    expect(fs.readdirSync(space.at('release')).sort()).toEqual(['SHA256SUMS', ...names]);
    const checked = await succeed(['sha256sum', '-c', 'SHA256SUMS'], { cwd: space.at('release') });
    expect(checked).toBe(names.map((name) => `${name}: OK\n`).join(''));

    await tool('tar', '-xf', `release/${folder}.tar.gz`);
    expect(await tool(space.at(folder, 'tsddy'), 'list-modules')).toContain('http.handlers.stamp');
    const list = read(`${folder}/THIRD-PARTY-LICENSES.txt`);
    const { core, runtime } = JSON.parse(read('modules.lock'));
    const ids = Object.keys(core.dependencies).map((id) => id.replace(/\b@/, ' '));
    for (const id of [...ids, `Node.js ${runtime.version}`]) expect(list).toContain(`\n${id} `);
    expect(list).toContain('Stamp freely.');
    expect(list).toContain('Copyright Node.js contributors');
  });

  test('writes a package that dpkg installs, upgrades and purges in a root of its own', async () => {
    const root = space.at('root');
    await space.write({ 'root/var/lib/dpkg/status': '', 'root/var/lib/dpkg/updates/.keep': '' });
    // Whatever would reach the running system is caught here.
    const trap = (name) =>
      `#!/bin/sh\ncase "$*" in *--root=*) exec /bin/${name} "$@" ;; esac\necho ${name} "$@" >> ${space.at('escaped')}\n`;
    fs.mkdirSync(space.at('traps'));
    for (const name of ['systemctl', 'deb-systemd-invoke', 'systemd-sysusers']) {
      fs.writeFileSync(space.at('traps', name), trap(name), { mode: 0o755 });
    }
    const env = { PATH: `${space.at('traps')}:/usr/sbin:/usr/bin:/sbin:/bin` };
    const place = [`--root=${root}`, `--log=${root}/dpkg.log`, '--force-script-chrootless'];
    const dpkg = (...args) =>
      succeed(['dpkg', ...place, '--force-depends,not-root', ...args], { cwd: space.dir, env });

    await dpkg('--install', `release/${deb}`);
    expect(await dpkg('--status', 'tsddy')).toMatch(/Status: install ok installed.*\+custom/s);
    expect(read('root/etc/passwd')).toMatch(/^tsddy:.*:\/var\/lib\/tsddy:/m);
    const wanted = 'root/etc/systemd/system/multi-user.target.wants/tsddy.service';
    expect(fs.readlinkSync(space.at(wanted))).toMatch(/lib\/systemd\/system\/tsddy.service$/);
    expect(read('root/usr/lib/systemd/system/tsddy.service')).toContain('=/usr/bin/tsddy run');
    expect(read('root/usr/share/bash-completion/completions/tsddy')).toContain('add-package');
    const page = fs.readFileSync(`${root}/usr/share/man/man8/tsddy-run.8.gz`);
    expect(String(gunzipSync(page))).toContain('pidfile');
    const validate = [`${root}/usr/bin/tsddy`, 'validate', '-c', `${root}/etc/tsddy/Caddyfile`];
    await succeed(validate, { env: space.env });

    await space.write({
      'next.deb': await smallPackage('99', 'next'),
      'root/etc/tsddy/Caddyfile': 'edited',
      'root/var/lib/tsddy/key': 'secret',
    });
    await dpkg('--force-architecture', '--install', 'next.deb');
    expect([read('root/usr/bin/tsddy'), read('root/etc/tsddy/Caddyfile')]).toEqual([
      'next',
      'edited',
    ]);

    await dpkg('--purge', 'tsddy');
    const isLeft = (name) => fs.lstatSync(space.at(name), { throwIfNoEntry: false });
    expect([wanted, 'root/etc/tsddy', 'root/usr/bin/tsddy', 'escaped'].filter(isLeft)).toEqual([]);
    expect(read('root/var/lib/tsddy/key')).toBe('secret');
  });

  test.skipIf(lacksScratchSystem() || lacks('curl'))(
    'writes a package whose upgrade moves the running server',
    async () => {
      await space.write({
        systemctl: '#!/bin/sh\n[ "$1" != show ] || cat /run/main.pid 2>/dev/null || echo 0\n',
        invoke: `#!/bin/sh\n[ "$1" != start ] || tsddy start -c /etc/tsddy/Caddyfile --pidfile /run/main.pid >/dev/null 2>&1\n`,
      });
      await using system = await startScratchSystem({
        '/usr/local/bin/systemctl': space.at('systemctl'),
        '/usr/local/bin/deb-systemd-invoke': space.at('invoke'),
        '/srv/tsddy.deb': space.at('release', deb),
      });
      const install = `mkdir -p /run/systemd/system /var/lib/dpkg/updates
        dpkg --force-depends --install /srv/tsddy.deb >/dev/null
        curl -sS http://127.0.0.1/; echo " as $(cat /run/main.pid)"
        readlink /proc/$(cat /run/main.pid)/exe`;
      const [first, second] = [await system.sh(install), await system.sh(install)];
      expect(second).toMatch(/^tsddy is running as \d+\n\/usr\/bin\/tsddy$/);
      expect(second).not.toBe(first);
    },
  );
});
