// Brings packages into the cache, from wherever they are. No script of theirs ever runs.
import { createHash } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { mkdtempDisposable, readFile } from 'node:fs/promises';
import os from 'node:os';
import path from 'node:path';
import { cached, cachePath } from '../../registry/cache.ts';
import { firstPartyFolder, firstPartyNames } from '../../registry/first-party.ts';
import { readManifest } from '../../registry/manifest.ts';
import type { Npm } from '../../registry/npm.ts';
import { capture } from '../../registry/subprocess.ts';
import { ConfigError, didYouMean, messageOf } from '../../sdk/index.ts';
import { isScript, scriptPackage } from '../authoring/one-file.ts';
import { appNameOf } from '../apps/names.ts';
import { packApp } from '../apps/pack.ts';
import type { LockedPackage } from '../lock.ts';
import { packageFiles } from './package-files.ts';
import { integrityOf, snapshot } from './snapshot.ts';
import {
  FIRST_PARTY,
  gitSource,
  parseGitSource,
  withoutCredentials,
  type Wanted,
} from './specs.ts';

/** What fetching needs to know of a build. */
export interface Surroundings {
  readonly cwd: string;
  readonly npm: Npm;
}

/** A package whose files are at hand. */
export interface Fetched {
  readonly folder: string;
  readonly integrity: string;
  /** The source as the lock has it, where that differs from how it was asked for. */
  readonly source?: string;
}

export const temporaryFolder = () => mkdtempDisposable(path.join(os.tmpdir(), 'tsbuild-'));

/** The path that a `file:` source stands for. */
export const localPath = (source: string | undefined, cwd: string): string | undefined =>
  source?.startsWith('file:') ? path.resolve(cwd, source.slice('file:'.length)) : undefined;

/** Whether a locked source can be looked at again. In another folder its path may lead to something else. */
export function isWithinReach(
  { source, integrity }: Pick<LockedPackage, 'source' | 'integrity'>,
  cwd: string,
): boolean {
  const place = localPath(source?.replace(/^git\+(.*)#.*/, '$1'), cwd);
  if (!place) return true;
  if (!existsSync(place)) return false;
  const nameIn = (folder: string) =>
    existsSync(path.join(folder, 'package.json')) && readManifest(folder).name;
  const isFolder = source?.startsWith('file:') && statSync(place).isDirectory();
  return (
    !isFolder || !existsSync(cachePath(integrity)) || nameIn(place) === nameIn(cachePath(integrity))
  );
}

/** `like` is a hash whose algorithm is to be used: old packages have only SHA-1. */
async function unpack(file: string, like = 'sha512-'): Promise<Fetched> {
  const [algorithm = ''] = like.split('-');
  const integrity = `${algorithm}-${createHash(algorithm)
    .update(await readFile(file))
    .digest('base64')}`;
  const { extract } = await import('tar');
  // As npm does, this leaves out links, which could point out of the package.
  const filter = (_name: string, entry: object) =>
    'type' in entry && String(entry.type).endsWith('File');
  const folder = await cached(integrity, (cwd) =>
    extract({ file, cwd, strip: 1, filter, preserveOwner: false, strict: true }).catch((error) => {
      throw new ConfigError(`cannot unpack ${file}: ${messageOf(error)}`);
    }),
  );
  return { folder, integrity };
}

/** What npm can pack without running anything: a range of a name, or a tarball's URL. */
export interface Download {
  readonly name?: string;
  readonly spec: string;
  readonly integrity?: string;
}

async function pack(npm: Npm, wanted: readonly Download[]): Promise<[Download, Fetched][]> {
  await using scratch = await temporaryFolder();
  const specs = wanted.map(({ spec }) => spec);
  const report = await npm.run(`cannot fetch ${specs.map(withoutCredentials).join(', ')}`, [
    'pack',
    '--json',
    '--prefer-online',
    `--pack-destination=${scratch.path}`,
    '--',
    ...specs,
  ]);
  // A list up to npm 11, and from 12 on an object by name.
  const packed: { name: string; filename: string }[] = Object.values(JSON.parse(report));
  const fetched: [Download, Fetched][] = [];
  for (const each of wanted) {
    const found = packed.find(({ name }) => name === each.name || wanted.length === 1);
    if (!found) throw new ConfigError(`npm gave nothing for ${withoutCredentials(each.spec)}`);
    fetched.push([each, await unpack(path.join(scratch.path, found.filename), each.integrity)]);
  }
  return fetched;
}

/** Fetches in as few runs of npm as its report, and its names for the files, can tell apart. */
export async function download(
  npm: Npm,
  wanted: readonly Download[],
): Promise<[Download, Fetched][]> {
  const runs: Download[][] = [];
  for (const alike of Map.groupBy(wanted, ({ name }) => name?.replace(/\W/g, '')).values()) {
    for (const [index, each] of alike.entries()) (runs[index] ??= []).push(each);
  }
  const fetched = [];
  for (const run of runs) fetched.push(...(await pack(npm, run)));
  return fetched;
}

/** 0.1.0 took no data files from a folder, and the hash in its lock still stands for the rest. */
function snapshotFolder(folder: string, locked?: string): Promise<Fetched> {
  const plain = locked && packageFiles(folder, { plainOnly: true });
  return snapshot(plain && integrityOf(plain) === locked ? plain : packageFiles(folder));
}

async function clone(
  source: string,
  ref: string | undefined,
  cwd: string,
  locked?: string,
): Promise<Fetched> {
  await using scratch = await temporaryFolder();
  const { address, commit = ref ?? 'HEAD', subfolder } = parseGitSource(source);
  const shown = withoutCredentials(address);
  const git = (...args: string[]) =>
    capture(
      `cannot fetch ${shown}#${commit}`,
      ['git', '-c', 'core.symlinks=false', '-c', 'core.autocrlf=false', ...args],
      { cwd: scratch.path },
    );
  await git('clone', '--quiet', '--no-checkout', '--', localPath(address, cwd) ?? address, '.');
  const find = (name: string) =>
    git('rev-parse', '--verify', '--end-of-options', `${name}^{commit}`);
  const found = (await find(commit).catch(() => find(`origin/${commit}`))).trim();
  await git('checkout', '--quiet', found);
  const folder = path.join(scratch.path, subfolder ?? '');
  if (!existsSync(path.join(folder, 'package.json'))) {
    const folders = (await git('ls-files', '*package.json')).match(/^.*(?=package\.json$)/gm);
    const choices = folders?.slice(0, 10).map((each) => `#${ref ?? ''}::path:${each || '.'}`);
    throw new ConfigError(
      `${shown}#${commit} has no ${subfolder ? `${subfolder}/` : ''}package.json`,
      {
        hint: choices && `end the URL with ${choices.join(' or ')}`,
      },
    );
  }
  return {
    ...(await snapshotFolder(folder, locked)),
    source: gitSource({ address: shown, commit: found, subfolder }),
  };
}

function firstParty(name: string): Promise<Fetched> {
  const names = firstPartyNames();
  if (!names.includes(name)) {
    const hint = didYouMean(name, names) ?? `there are ${names.join(', ')}`;
    throw new ConfigError(`there is no first-party plugin ${name}`, { hint });
  }
  // A checkout has fixtures, which an installed package lacks; both must give the same hash.
  const files = [...packageFiles(firstPartyFolder(name))];
  return snapshot(new Map(files.filter(([file]) => !/(^|\/)fixtures\//.test(file))));
}

/** The name that the registry knows a package by, if it comes from there. */
export const registryName = ({ name, source }: Wanted): string | undefined =>
  source === undefined ? name : /^npm:(.+)/.exec(source)?.[1];

/** `locked` is the hash that the package is expected to have. */
export async function fetchPackage(
  wanted: Wanted,
  { cwd, npm }: Surroundings,
  locked?: string,
): Promise<Fetched> {
  const { name = '', source, range } = wanted;
  if (source === FIRST_PARTY) return firstParty(name);
  if (source?.startsWith('git+')) return clone(source, range, cwd, locked);
  const local = localPath(source, cwd);
  const app = appNameOf(name);
  if (local && app) return snapshot(await packApp(name, app, local));
  if (local) {
    if (!existsSync(local))
      throw new ConfigError(
        `there is no ${/\.[cm]?[jt]sx?$/.test(local) ? 'file' : 'folder or tarball'} ${local}`,
      );
    if (isScript(local)) return snapshot(await scriptPackage(local));
    return statSync(local).isDirectory() ? snapshotFolder(local, locked) : unpack(local);
  }
  const published = registryName(wanted);
  const spec = published ? `${published}@${range ?? 'latest'}` : String(source);
  const [[, fetched] = []] = await pack(npm, [{ spec }]);
  if (!fetched) throw new ConfigError(`npm gave nothing for ${spec}`);
  return { ...fetched, source: source && withoutCredentials(source) };
}
