// `npm test`: installs the real peers, builds the standard binary, and runs every test.
import { spawnSync } from 'node:child_process';
import { globSync, mkdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { pluginBinary } from './support/plugin-binary.ts';
import { caddyVersion, findTool, PACKAGES, UNPACK_FOLDER, UNPACKED } from './support/tools.ts';

const root = path.resolve(import.meta.dirname, '..');

// npm passes this on from .npmrc, and it would hide whether tsbuild keeps scripts off by itself.
delete process.env.npm_config_ignore_scripts;

function run([file, ...args], env = {}) {
  const options = { cwd: root, stdio: 'inherit', env: { ...process.env, ...env } };
  return spawnSync(file, args, options).status === 0;
}

const missingPackages = () =>
  Object.entries(PACKAGES).flatMap(([program, name]) => (findTool(program) ? [] : [name]));

/** Returns why the packages were not installed, if they were not. */
function install(packages) {
  if (!findTool('apt-get')) return 'this system has no apt-get';
  const sudo = process.getuid?.() === 0 ? [] : ['sudo', '--non-interactive'];
  if (sudo.length > 0 && !run([...sudo, 'true'])) return 'that needs root';
  // The tests start their own peers on loopback, so Debian must not start these as services.
  const apt = [...sudo, 'env', 'DEBIAN_FRONTEND=noninteractive', 'RUNLEVEL=1', 'apt-get', '-qq'];
  run([...apt, 'update']);
  const installed = run([...apt, 'install', '--yes', '--no-install-recommends', ...packages]);
  return installed ? undefined : 'apt-get failed';
}

const wanted = missingPackages();
const obstacle = wanted.length > 0 ? install(wanted) : undefined;
if (obstacle) {
  console.warn(`Cannot install ${missingPackages().join(', ')}: ${obstacle}.`);
  if (process.env.CI === 'true') process.exit(1);
}

for (const [program, name] of Object.entries(UNPACKED)) {
  if (findTool(program) || !findTool('apt-get')) continue;
  mkdirSync(UNPACK_FOLDER, { recursive: true });
  spawnSync('apt-get', ['-qq', 'download', name], { cwd: UNPACK_FOLDER, stdio: 'inherit' });
  for (const file of globSync(path.join(UNPACK_FOLDER, '*.deb'))) {
    run(['dpkg', '--extract', file, UNPACK_FOLDER]);
    rmSync(file);
  }
}

if (findTool('caddy')) console.log(`Comparing with Caddy ${caddyVersion()}.`);
if (!run(['npm', 'run', '--silent', 'build'])) process.exit(1);
// Here it is built once, and within no test's time.
if (process.argv.length === 2) await pluginBinary();

const report = path.join(tmpdir(), `tsddy-tests-${process.pid}.json`);
const reporters = ['--reporter=default', '--reporter=json', `--outputFile.json=${report}`];
const passed = run(['vitest', 'run', ...reporters, ...process.argv.slice(2)], {
  TSDDY_BIN: path.join(root, 'dist/tsddy'),
});
const { numPassedTests, numFailedTests, numPendingTests } = JSON.parse(
  readFileSync(report, 'utf8'),
);
rmSync(report);
console.log(`${numPassedTests} passed, ${numFailedTests} failed, ${numPendingTests} skipped`);
const absent = missingPackages();
if (absent.length > 0) console.warn(`Skipped, because not installed: ${absent.join(', ')}.`);
process.exit(passed ? 0 : 1);
