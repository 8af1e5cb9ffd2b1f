// `tsbuild package`: builds a lock for some targets, and writes what a user downloads.
import { hash } from 'node:crypto';
import { mkdir, mkdtempDisposable, readFile, rename, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { home } from '../../registry/home.ts';
import { capture } from '../../registry/subprocess.ts';
import { ConfigError } from '../../sdk/index.ts';
import { buildWithNotices } from '../build.ts';
import { canonicalJson, readLock, type Lock } from '../lock.ts';
import { listFiles, readFiles } from '../packages/snapshot.ts';
import { temporaryFolder } from '../packages/sources.ts';
import { hostTarget, parseTarget, TARGET_NAMES, TARGETS, type Target } from '../targets.ts';
import { releaseDate, tarGz, zip, type Entry } from './archives.ts';
import { DEBIAN_ARCHITECTURES, debianPackage, packagingFile, type Contents } from './deb.ts';
import { licenseList, noticeOf, type Notice } from './licenses.ts';

const DEFAULT_MAINTAINER = 'tsddy maintainers <maintainers@tsddy.invalid>';

/** By shell, the name of its script in an archive. */
const SHELLS = new Map([
  ['bash', 'tsddy.bash'],
  ['fish', 'tsddy.fish'],
  ['powershell', 'tsddy.ps1'],
  ['zsh', '_tsddy'],
]);

/** Each is the flag of its name. */
export interface ReleaseOptions {
  readonly target?: readonly string[];
  readonly output?: string;
  readonly lock?: string;
  readonly revision?: string;
  readonly maintainer?: string;
  readonly registry?: string;
}

const programName = (target: Target) => (target === 'win-x64' ? 'tsddy.exe' : 'tsddy');

/** A build that is not the standard one must not pass for it. */
function versionOf({ core, plugins, replace, without, embed }: Lock, revision?: string): string {
  if (revision !== undefined && !/^[a-z\d][a-z\d.]*$/i.test(revision)) {
    throw new ConfigError(`--revision takes letters, digits and dots, and not "${revision}"`);
  }
  const isCustom = [plugins, replace, without, embed].some((each) => Object.keys(each).length > 0);
  const suffix = revision ?? (isCustom && 'custom');
  return suffix ? `${core.version}+${suffix}` : core.version;
}

/** The pages and scripts come from the binary itself, so they have the commands of its plugins. */
async function manualOf(program: string, { core }: Lock) {
  await using scratch = await temporaryFolder();
  const ask = (...args: string[]) => capture(`tsddy ${args[0]} failed`, [program, ...args]);
  const completions = new Map<string, string>();
  if (core.modules.includes('commands.manpage')) await ask('manpage', '--directory', scratch.path);
  if (core.modules.includes('commands.completion')) {
    for (const shell of SHELLS.keys()) completions.set(shell, await ask('completion', shell));
  }
  const pages = readFiles(scratch.path, listFiles(scratch.path));
  return { completions, manPages: Array.from(pages, ([name, content]) => ({ name, content })) };
}

async function archiveOf(contents: Contents, target: Target, folder: string): Promise<Entry> {
  const { binary, lock, licenses, manPages, completions, date } = contents;
  const { os } = TARGETS[target];
  const files: Entry[] = [
    { name: programName(target), content: binary, isProgram: true },
    { name: 'LICENSE', content: await readFile(path.join(home, 'LICENSE')) },
    { name: 'THIRD-PARTY-LICENSES.txt', content: licenses },
    { name: 'modules.lock', content: lock },
    ...Array.from(completions, ([shell, content]) => ({
      name: `completions/${SHELLS.get(shell)}`,
      content,
    })),
  ];
  if (os !== 'win32')
    files.push(...manPages.map((each) => ({ ...each, name: `man/${each.name}` })));
  if (os === 'linux')
    files.push({ name: 'tsddy.service', content: packagingFile('tsddy.service') });
  const entries = files.map((entry) => ({ ...entry, name: `${folder}/${entry.name}` }));
  return os === 'win32'
    ? { name: `${folder}.zip`, content: await zip(entries, date) }
    : { name: `${folder}.tar.gz`, content: await tarGz(entries, date) };
}

async function debOf(
  contents: Contents,
  architecture: string,
  release: string,
  maintainer: string,
) {
  // To dpkg, a tilde marks what comes before a release.
  const version = release.replaceAll('-', '~');
  const content = await debianPackage(contents, { version, architecture, maintainer });
  return { name: `tsddy_${version}_${architecture}.deb`, content };
}

/** Resolves to the paths of the files. They appear only once all of them are made. */
export async function release(options: ReleaseOptions): Promise<string[]> {
  const { lock: lockFile = 'modules.lock', output = 'release', registry } = options;
  const { maintainer = DEFAULT_MAINTAINER } = options;
  if (!/^[^<>\n]+ <[^<>\s]+@[^<>\s]+>$/.test(maintainer)) {
    throw new ConfigError(`--maintainer takes "Name <address>", and not "${maintainer}"`);
  }
  const lock = await readLock(lockFile);
  if (!lock) {
    throw new ConfigError(`there is no ${lockFile} to package`, {
      hint: 'build first; "tsbuild --with …" writes it',
    });
  }
  const asked = options.target ?? [lock.target ?? hostTarget()];
  const targets = new Set(
    asked.flatMap((name) => (name === 'all' ? TARGET_NAMES : parseTarget(name))),
  );
  const version = versionOf(lock, options.revision);
  const date = releaseDate();

  await mkdir(output, { recursive: true });
  await using drafts = await mkdtempDisposable(path.join(output, '.tsbuild-'));
  await using scratch = await temporaryFolder();
  const buildFor = (target: Target) => {
    const output = path.join(scratch.path, target, programName(target));
    const shape = { format: 'binary', target, output };
    return buildWithNotices({ ...shape, frozen: true, lock: lockFile, registry });
  };
  const sums = new Map<string, string>();
  async function write({ name, content }: Entry): Promise<void> {
    await writeFile(path.join(drafts.path, name), content);
    sums.set(name, hash('sha256', content));
  }

  const forHost = await buildFor(hostTarget());
  const common = {
    ...(await manualOf(forHost.result.output, lock)),
    lock: canonicalJson(lock),
    date,
  };
  const allNotices: Notice[] = [];
  for (const target of targets) {
    const built = target === hostTarget() ? forHost : await buildFor(target);
    const notices = [noticeOf(home), ...built.notices];
    allNotices.push(...notices);
    const binary = await readFile(built.result.output);
    const contents = { ...common, binary, licenses: licenseList(notices) };
    const architecture = DEBIAN_ARCHITECTURES[target];
    await Promise.all([
      archiveOf(contents, target, `tsddy_${version}_${target}`).then(write),
      architecture && debOf(contents, architecture, version, maintainer).then(write),
    ]);
  }
  await write({ name: `tsddy_${version}_licenses.txt`, content: licenseList(allNotices) });
  const lines = [...sums.keys()].sort().map((name) => `${sums.get(name)}  ${name}\n`);
  await write({ name: 'SHA256SUMS', content: lines.join('') });

  const names = [...sums.keys()].sort();
  for (const name of names) await rename(path.join(drafts.path, name), path.join(output, name));
  return names.map((name) => path.join(output, name));
}
