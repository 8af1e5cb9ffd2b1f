// Which files of a working folder make up its package.
import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { readManifest } from '../../registry/manifest.ts';
import { SCRIPT_HEADER } from '../output/script.ts';
import { ASKS_FOR_PLACE } from './named-paths.ts';
import { listFiles, readFiles, type Files } from './snapshot.ts';

const SCRIPT = /\.[cm]?[jt]sx?$/;
/** What is taken whether or not the code reads files. A lock of 0.1.0 has the hash of just these. */
const PLAIN_KINDS = /\.([cm]?[jt]sx?|json|node|wasm|txt|html|css|svg|dll|dylib|so(\.\d+)*)$/;
/** What lies around in a working folder, or is secret. */
const CLUTTER = /\.(log|tgz|pem|key|p12|pfx|env|lock)$|^(Caddyfile|README|CHANGELOG|id_\w+$)/i;
/** `tsbuild package` puts these in its list of licences. */
const LEGAL = /^(licen[cs]e|copying|notice)(\.md)?$/i;
const LOCK_HEADER = '{\n  "core": {\n    "dependencies"';

export function bundledDependencies(folder: string): readonly string[] {
  const { bundleDependencies, dependencies = {} } = readManifest(folder);
  return bundleDependencies === true ? Object.keys(dependencies) : bundleDependencies || [];
}

/** Whether tsbuild has written a file. Taking it would change the package's hash with every build. */
function isOutput(content: Buffer): boolean {
  const start = content.toString('latin1', 0, 100);
  if (start.startsWith(SCRIPT_HEADER) || start.startsWith(LOCK_HEADER)) return true;
  return content.length > 50e6 && content.includes('NODE_SEA_FUSE_');
}

/** Whether a list in the manner of .gitignore covers a file. The last pattern that fits decides. */
function covers(patterns: readonly string[], file: string): boolean {
  const last = patterns.findLast((line) => {
    const pattern = line.replace(/^!|\/$/g, '');
    const glob = pattern.includes('/') ? pattern.replace(/^\.?\//, '') : `**/${pattern}`;
    return path.posix.matchesGlob(file, glob) || path.posix.matchesGlob(file, `${glob}/**`);
  });
  return last !== undefined && !last.startsWith('!');
}

/** Tells the files that their author neither commits nor publishes. */
function privateFiles(folder: string): (file: string) => boolean {
  const list = ['.npmignore', '.gitignore'].map((name) => path.join(folder, name)).find(existsSync);
  const ignored = (list && readFileSync(list, 'utf8').match(/^[^#\s].*?(?=\s*$)/gm)) || [];
  const { files = [] } = readManifest(folder);
  return (file) => covers(ignored, file) && !covers(files, file);
}

/**
 * A package's code, the files whose names the code has, and its other data if the code ever asks
 * for its own place. Never its tests, dotfiles or what builds have left.
 */
export function packageFiles(folder: string, { plainOnly = false } = {}): Files {
  const bundled = bundledDependencies(folder).map((name) => `node_modules/${name}/`);
  const isBundled = (file: string) =>
    bundled.some((each) => file.startsWith(each) || each.startsWith(`${file}/`));
  const names = listFiles(folder, (file, isFolder) => {
    const name = path.basename(file);
    if (isBundled(file)) return true;
    if (/^(\.|node_modules$|package-lock\.json$)/.test(name)) return false;
    return isFolder || !/\.test\.\w+$/.test(name);
  });
  const code = names
    .filter((file) => SCRIPT.test(file) && !isBundled(file))
    .map((file) => readFileSync(path.join(folder, file)))
    .filter((content) => !isOutput(content))
    .join('\n');
  const readsData = ASKS_FOR_PLACE.test(code);
  const words = new Set(code.match(/(?<=['"`/])[^'"`/\n]+(?=['"`/])/g));
  const isPrivate = privateFiles(folder);
  function isTaken(file: string): boolean {
    const name = path.basename(file);
    if (isBundled(file) || SCRIPT.test(name) || name === 'package.json') return true;
    if (plainOnly) return PLAIN_KINDS.test(name);
    if (words.has(name) || LEGAL.test(file)) return true;
    if (!readsData) return PLAIN_KINDS.test(name);
    // All of this may go into the binary, so what could be secret needs the code to name its folder.
    const isAskedFor = words.has(path.basename(path.dirname(file)).replace(/^\.$/, '/'));
    const isLibrary = /\.(node|wasm|dll|dylib|so(\.\d+)*)$/.test(name);
    return !CLUTTER.test(name) && (isAskedFor || isLibrary || !isPrivate(file));
  }
  const files = readFiles(folder, names.filter(isTaken));
  return new Map([...files].filter(([, content]) => !isOutput(content)));
}
