import { existsSync } from 'node:fs';
import path from 'node:path';
import parseNpmSpec from 'npm-package-arg';
import { goPackageHint } from '../../core/plugin-hints.ts';
import { FIRST_PARTY_SCOPE } from '../../registry/first-party.ts';
import { goPlugins } from '../../registry/go-plugins.ts';
import { ConfigError, messageOf } from '../../sdk/index.ts';
import { isScript, scriptName } from '../authoring/one-file.ts';
import { PACKAGE_NAME, type LockedPackage } from '../lock.ts';

export const FIRST_PARTY = 'first-party';

/** A package as it is asked for. Without a name, the package's own is taken. */
export interface Wanted extends Pick<LockedPackage, 'source' | 'range'> {
  readonly name?: string;
}

/** A text as the lock and messages have it: its URL without user and password. */
export const withoutCredentials = (text: string): string =>
  text.replace(/(https?:\/\/)[^/]*@/, '$1');

/** A path as the lock has it: relative to the folder of the build, with forward slashes. */
export function fileSource(file: string, cwd: string): string {
  return `file:${path.relative(cwd, path.resolve(cwd, file)).replaceAll(path.sep, '/') || '.'}`;
}

/** A place in a repository. */
interface GitSource {
  readonly address: string;
  readonly commit?: string;
  readonly subfolder?: string;
}

/** As the lock has it: `git+ADDRESS#COMMIT::path:SUBFOLDER`. */
export function gitSource({ address, commit = '', subfolder = '' }: GitSource): string {
  const inside = path.posix.join('.', subfolder).replace(/\/$/, '');
  if (/^\.\.(\/|$)|\\/.test(inside)) throw new Error(`${subfolder} lies outside the repository`);
  const fragment = commit + (inside === '.' ? '' : `::path:${inside}`);
  return `git+${address}${fragment && `#${fragment}`}`;
}

export function parseGitSource(source: string): GitSource {
  const [, address = '', commit, subfolder] =
    /^git\+([^#]*)(?:#([^:]+)?(?:::path:(.*))?)?/.exec(source) ?? [];
  const parsed = { address, commit, subfolder };
  // A lock may have been edited, and this refuses a subfolder that leads elsewhere.
  gitSource(parsed);
  return parsed;
}

/** A locked source without its commit, as it was asked for. */
export const unpinned = (source?: string): string | undefined =>
  source?.startsWith('git+')
    ? gitSource({ ...parseGitSource(source), commit: undefined })
    : source?.replace(/#.*/, '');

/** Reads what may follow a name in a package.json: a range, a path, an alias or a URL. */
export function parseLocation(location: string, from: string, cwd: string): Wanted {
  // npm writes `#REF::path:FOLDER`, and pnpm `#REF&path:FOLDER`.
  const [, place = location, subfolder] =
    /^([^#]*#.*?)(?:::|&|(?<=#))path:(.*)$/.exec(location) ?? [];
  const spec = parseNpmSpec.resolve('x', place.replace(/#$/, ''), from);
  if (subfolder !== undefined && spec.type !== 'git')
    throw new Error('only a git URL can name a subfolder; begin it with git+');
  const target = spec.fetchSpec ?? '';
  if (spec.type === 'file' || spec.type === 'directory') return { source: fileSource(target, cwd) };
  if (spec.type === 'remote') return { source: target };
  if (spec.type === 'alias') {
    // The types do not narrow by `type`.
    const { name, fetchSpec } = (spec as parseNpmSpec.AliasResult).subSpec;
    return { source: `npm:${name}`, range: fetchSpec && fetchSpec !== '*' ? fetchSpec : undefined };
  }
  if (spec.type !== 'git') return { range: target };
  if (spec.gitRange) throw new Error('name a branch, tag or commit after the #');
  const url =
    target || `https://${spec.hosted?.domain}/${spec.hosted?.user}/${spec.hosted?.project}.git`;
  const local =
    url.startsWith('file:') &&
    fileSource(decodeURIComponent(url.replace(/^file:(\/\/)?/, '')), cwd);
  return {
    source: gitSource({ address: local || url, subfolder }),
    range: spec.gitCommittish ?? undefined,
  };
}

function parse(text: string, cwd: string): Wanted {
  if (isScript(path.resolve(cwd, text)))
    return { name: scriptName(text), source: fileSource(text, cwd) };
  // An `=` that follows `@`, `<` or `>` belongs to a range.
  const [head = '', ...places] = text.split(/(?<![@<>])=/);
  const [, name = '', range] = /^(@?[^@]+)(?:@(.+))?$/s.exec(head) ?? [];
  const location = places.join('=');
  if (!head || (places.length > 0 && !location)) throw new Error('a name or a place is missing');
  if (
    !PACKAGE_NAME.test(name) ||
    (/\.(tgz|tar\.gz|tar)$/.test(name) && !location) ||
    text.startsWith('git@')
  ) {
    const isPath = existsSync(path.resolve(cwd, text));
    const wanted = parseLocation(isPath ? `file:${text}` : text, cwd, cwd);
    if (!wanted.source) throw new Error('it is no package name, path or URL');
    return wanted;
  }
  if (location) {
    // `NAME=stamp` and `NAME=plugins/stamp` are paths, though npm would see a tag and a repository.
    const isPath =
      !/^([a-z+]{2,}:|git@|[\d^~<>])/.test(location) || existsSync(path.resolve(cwd, location));
    return {
      name,
      range,
      ...(isPath ? { source: fileSource(location, cwd) } : parseLocation(location, cwd, cwd)),
    };
  }
  const wanted = { name, ...(range && parseLocation(range, cwd, cwd)) };
  return name.startsWith(FIRST_PARTY_SCOPE) ? { source: FIRST_PARTY, ...wanted } : wanted;
}

/** Reads `NAME`, `NAME@RANGE`, `NAME[@VERSION]=PLACE`, or a bare path, tarball or git URL. */
export function parseSpec(text: string, cwd: string): Wanted {
  try {
    return parse(text, cwd);
  } catch (error) {
    throw new ConfigError(
      `cannot read "${withoutCredentials(text)}": ${withoutCredentials(messageOf(error))}`,
    );
  }
}

/** Reads the plugins of a build. Those that are Caddy's, in Go, are refused all at once. */
export function parsePlugins(specs: readonly string[], cwd: string): Wanted[] {
  const [first, ...others] = specs.flatMap((spec) => {
    const hint = !existsSync(path.resolve(cwd, spec)) && goPackageHint(spec, goPlugins);
    const message = `${withoutCredentials(spec)} is a Go plugin, which tsddy cannot run`;
    return hint ? new ConfigError(message, { hint }) : [];
  });
  if (first) throw Object.assign(first, { others });
  return specs.map((spec) => parseSpec(spec, cwd));
}
