// Which folders the server uses under each of its names, and that Caddy and it can take turns on them.
import { execSync } from 'node:child_process';
import { existsSync, globSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { freePort } from '../kit/index.ts';
import { visit } from '../support/certificates.ts';
import { startPebble } from '../support/pebble.ts';
import { CONFINED, root, standardProgram, start, workspace } from '../support/program.ts';
import { findTool, lacks, lacksCaddy } from '../support/tools.ts';

const AS_CADDY = { argv0: 'caddy' };
const ROOT = 'pki/authorities/local/root.crt';
const QUIET = `${CONFINED}\nskip_install_trust\nadmin off`;
const LOCAL_SITE = `{\n${QUIET}\n}\nlocalhost:{$PORT} {\n tls internal\n respond hello\n}`;

const read = (space, file) => readFileSync(path.join(space.dir, file), 'utf8');

/** Every file and folder below one, with the time of its last change. */
const stateOf = (folder) =>
  globSync(['**', '**/.*'], { cwd: folder }).map(
    (name) => `${name} ${statSync(path.join(folder, name)).mtimeMs}`,
  );

/** The data folder and the config folder that a command sees, relative to the workspace. */
async function foldersOf(space, options) {
  const { stdout } = await space.run(['environ'], options);
  return [...stdout.matchAll(/^tsddy\.App\w+Dir=(.*)/gm)].map(([, folder]) =>
    path.relative(space.dir, folder),
  );
}

describe.skipIf(lacksCaddy('2.11') || lacks('pebble', 'openssl'))('beside the real Caddy', () => {
  async function open(stack) {
    const pebble = stack.use(await startPebble({ env: { PEBBLE_WFE_NONCEREJECT: '0' } }));
    const space = stack.use(await workspace());
    const acmeRoot = await pebble.root();
    const options = `{
      admin off
      skip_install_trust
      default_bind 127.0.0.1
      http_port ${pebble.httpPort}
      https_port ${pebble.tlsPort}
      email operator@example.test
      acme_ca ${pebble.directory}
      acme_ca_root ${pebble.rootFile}
    }`;
    const env = { HOME: space.dir, XDG_DATA_HOME: '', XDG_CONFIG_HOME: '' };
    const programs = {
      Caddy: (args) => start([findTool('caddy'), ...args], { cwd: space.dir, env }),
      'tsddy as caddy': (args) => space.start(args, { env, ...AS_CADDY }),
      tsddy: (args) => space.start(args, { env }),
    };
    let localRoot;
    /** Runs a server until it serves each name under the roots of the first run. Gives the serial numbers. */
    async function serve(program, names, args = []) {
      const sites = names.map(
        (name) => `${name} {\n${name.endsWith('.localhost') ? 'tls internal\n' : ''}}`,
      );
      await space.write({
        Caddyfile: args.includes('--resume') ? 'not read {' : [options, ...sites].join('\n'),
      });
      await using running = programs[program](['run', ...args]);
      const serials = {};
      const look = async (name) => {
        localRoot ??= read(space, `.local/share/caddy/${ROOT}`);
        const { certificate } = await visit(pebble.tlsPort, name, { ca: [acmeRoot, localRoot] });
        return (serials[name] = certificate.serialNumber);
      };
      for (const name of names) await expect.poll(() => look(name)).toBeTruthy();
      await expect.poll(() => running.stderr).toContain('autosaved');
      expect(running.logs().filter(({ level }) => level === 'error')).toEqual([]);
      return serials;
    }
    return { pebble, space, serve, programs };
  }

  const FIRST = ['a.test', 'a.localhost'];
  const BOTH = [...FIRST, 'b.test', 'b.localhost'];

  test.for([
    ['Caddy', 'tsddy as caddy'],
    ['tsddy as caddy', 'Caddy'],
  ])('%s hands over to %s and back, with no new order, account or root', async ([one, other]) => {
    await using stack = new AsyncDisposableStack();
    const { pebble, space, serve } = await open(stack);
    const first = await serve(one, FIRST);
    expect(await serve(other, FIRST, ['--resume'])).toEqual(first);
    const both = await serve(other, BOTH);
    expect(both).toMatchObject(first);
    expect(await serve(one, BOTH, ['--resume'])).toEqual(both);
    expect([pebble.accounts(), pebble.orders()]).toEqual([1, 2]);
    expect(globSync(['.local/share/*', '.config/*'], { cwd: space.dir }).sort()).toEqual([
      '.config/caddy',
      '.local/share/caddy',
    ]);
    const subject = execSync(`openssl x509 -noout -subject -in .local/share/caddy/${ROOT}`, {
      cwd: space.dir,
    });
    expect(String(subject)).toMatch(/Caddy Local Authority - \d+ ECC Root/);
  });

  test("under its own name it gives the command that takes Caddy's data over, and resumes", async () => {
    await using stack = new AsyncDisposableStack();
    const { pebble, space, serve, programs } = await open(stack);
    const first = await serve('Caddy', FIRST);
    const caddys = () =>
      ['.local/share/caddy', '.config/caddy'].map((each) => stateOf(`${space.dir}/${each}`));
    const before = caddys();
    const validation = programs.tsddy(['validate']);
    expect(await validation.exited).toBe(0);
    expect(existsSync(`${space.dir}/.local/share/tsddy`)).toBe(false);
    const [, command] = / run: ([^"]*)"/.exec(validation.stderr);
    execSync(`tsddy() { ${standardProgram.join(' ')} "$@"; }; ${command}`, { env: {} });

    expect(await serve('tsddy', FIRST, ['--resume'])).toEqual(first);
    expect(await serve('tsddy', BOTH)).toMatchObject(first);
    expect(Object.keys(await serve('tsddy', BOTH, ['--resume']))).toEqual(BOTH);
    expect([pebble.accounts(), pebble.orders()]).toEqual([1, 2]);
    expect(caddys()).toEqual(before);
  });

  test.for([
    { HOME: '{$DIR}/home' },
    { HOME: '{$DIR}/home', XDG_DATA_HOME: '{$DIR}/data' },
    { XDG_CONFIG_HOME: '{$DIR}/config' },
    { HOME: '', XDG_DATA_HOME: 'relative' },
    {},
  ])('as caddy it has the folders that Caddy has in %j', async (variables) => {
    await using space = await workspace();
    const set = JSON.parse(await space.fill(JSON.stringify(variables)));
    const env = { HOME: undefined, XDG_DATA_HOME: undefined, XDG_CONFIG_HOME: undefined, ...set };
    const folders = ({ stdout }) =>
      [...stdout.matchAll(/^(caddy\.\w+(?:Dir|Path))=(.*)/gm)].map(([, name, value]) => [
        name,
        path.resolve(space.dir, value),
      ]);
    const caddy = start([findTool('caddy'), 'environ'], { cwd: space.dir, env });
    await caddy.exited;
    expect(folders(caddy)).toHaveLength(4);
    expect(folders(await space.run(['environ'], { env, ...AS_CADDY }))).toEqual(folders(caddy));
  });
});

describe('under the name caddy', () => {
  const CADDYS = { [`data/caddy/${ROOT}`]: 'root', 'config/caddy/autosave.json': '{}' };

  test.for([
    [{ [`data/tsddy/${ROOT}`]: 'root' }, ['data/tsddy', 'config/caddy']],
    [{ 'config/tsddy/autosave.json': '{}' }, ['data/caddy', 'config/tsddy']],
    [
      { 'data/tsddy/locks/a.lock': '', 'data/tsddy/last_clean.json': '{}' },
      ['data/caddy', 'config/caddy'],
    ],
  ])('what 0.1.0 has stored stays in use: %j', async ([files, expected]) => {
    await using space = await workspace({ ...CADDYS, ...files, 'empty.json': '{}' });
    expect(await foldersOf(space, AS_CADDY)).toEqual(expected);
    const { stderr } = await space.run(['validate', '-c', 'empty.json'], AS_CADDY);
    expect(stderr.includes(`not Caddy's in ${space.dir}/data/caddy`)).toBe(
      expected[0] === 'data/tsddy',
    );
  });

  test("a trial under its own name does not hide Caddy's data", async () => {
    await using space = await workspace({ ...CADDYS, Caddyfile: LOCAL_SITE });
    const trial = await space.serve();
    await expect.poll(() => trial.stderr).toContain('autosaved');
    expect(trial.stderr.match(/take-over --from/g)).toHaveLength(1);
    expect(read(space, `data/tsddy/${ROOT}`)).toContain('CERTIFICATE');
    expect(await foldersOf(space, AS_CADDY)).toEqual(['data/caddy', 'config/caddy']);
    // Once Caddy is purged, an empty folder would mean a new root.
    for (const kind of ['data', 'config'])
      rmSync(`${space.dir}/${kind}/caddy`, { recursive: true });
    expect(await foldersOf(space, AS_CADDY)).toEqual(['data/tsddy', 'config/tsddy']);
  });

  test("a copy that take-over has made gives way to Caddy's data, but not to none", async () => {
    await using space = await workspace(CADDYS);
    expect((await space.run(['take-over'])).status).toBe(0);
    expect(await foldersOf(space, AS_CADDY)).toEqual(['data/caddy', 'config/caddy']);
    rmSync(`${space.dir}/data/caddy`, { recursive: true });
    expect(await foldersOf(space, AS_CADDY)).toEqual(['data/tsddy', 'config/caddy']);
  });

  test('an upgrade keeps the name, and so the folders', async () => {
    await using space = await workspace({ Caddyfile: LOCAL_SITE });
    const old = await space.serve(['run', '--pidfile', 'pid'], AS_CADDY);
    await expect.poll(() => old.stderr).toContain('serving initial configuration');
    old.child.kill('SIGUSR2');
    let pid;
    // The file is empty for a moment while it is written.
    await expect
      .poll(() => (pid = Number(read(space, 'pid')) || old.child.pid))
      .not.toBe(old.child.pid);
    try {
      expect(readFileSync(`/proc/${pid}/comm`, 'utf8')).toBe('caddy\n');
      const ca = read(space, `data/caddy/${ROOT}`);
      await expect.poll(() => visit(space.port, 'localhost', { ca })).toBeTruthy();
      expect(existsSync(`${space.dir}/data/tsddy`)).toBe(false);
    } finally {
      process.kill(pid);
    }
  });

  test('a link gives the name, to the server that start leaves behind and to the shell too', async () => {
    await using space = await workspace({ Caddyfile: `:{$PORT} {\n bind 127.0.0.1\n}` });
    const env = {
      PATH: path.dirname(process.execPath),
      HOME: space.dir,
      CADDY_ADMIN: `127.0.0.1:${await freePort()}`,
    };
    symlinkSync(
      process.env.TSDDY_BIN ? standardProgram[0] : `${root}/builder/bin/tsddy.js`,
      `${space.dir}/caddy`,
    );
    const caddy = (words) => String(execSync(`./caddy ${words}`, { cwd: space.dir, env }));
    caddy('start --pidfile pid >log 2>&1');
    try {
      expect(readFileSync(`/proc/${Number(read(space, 'pid'))}/comm`, 'utf8')).toBe('caddy\n');
      expect(read(space, '.config/caddy/autosave.json')).toContain(String(space.port));
    } finally {
      caddy('stop');
    }
    expect(caddy('completion bash')).toMatch(/^complete .* caddy$/m);
    await expect.poll(() => existsSync(`${space.dir}/pid`)).toBe(false);
  });
});

test('take-over keeps what it replaces, and refuses what is no data or is its source', async () => {
  await using space = await workspace({
    [`data/caddy/${ROOT}`]: "Caddy's",
    'data/caddy/locks/stale.lock': '',
    [`data/tsddy/${ROOT}`]: 'ours',
    'data/tsddy/other/key': 'kept',
    'data/tsddy/certificates/local/a/a.crt': 'from our root',
    'data/tsddy/certificates/public/a/a.crt': 'from another',
  });
  for (const [flags, message] of [
    [['--from', 'missing'], /cannot read Caddy's data in .*missing: ENOENT/],
    [['--from', 'data'], /it has no certificates/],
    [['--to', 'data/caddy/inside'], /is Caddy's own folder/],
  ]) {
    expect(await space.run(['take-over', ...flags])).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(message),
    });
  }
  const elsewhere = await space.run(['take-over'], { env: { XDG_DATA_HOME: `${space.dir}/none` } });
  expect(elsewhere.stderr).toContain("none/caddy; name Caddy's folder with --from");
  const [, aside] = /is kept in (.*)\.$/m.exec((await space.run(['take-over'])).stdout);
  expect(readFileSync(`${aside}/${ROOT}`, 'utf8')).toBe('ours');
  expect([read(space, `data/tsddy/${ROOT}`), read(space, 'data/tsddy/other/key')]).toEqual([
    "Caddy's",
    'kept',
  ]);
  expect(statSync(`${space.dir}/data/tsddy/${ROOT}`).mode & 0o777).toBe(0o600);
  expect(existsSync(`${space.dir}/data/tsddy/locks`)).toBe(false);
  // No client would trust what the replaced root has signed.
  expect(readFileSync(`${aside}/certificates/local/a/a.crt`, 'utf8')).toBe('from our root');
  expect(globSync('*', { cwd: `${space.dir}/data/tsddy/certificates` })).toEqual(['public']);
  // The folder was in use before, maybe by 0.1.0.
  expect((await foldersOf(space, AS_CADDY))[0]).toBe('data/tsddy');
});
