// Puts the files of plugins into a build as they are, and leads bundled code to them.
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { compileFunction } from 'node:vm';
import { zstdCompressSync } from 'node:zlib';
import { transform, type Plugin } from 'esbuild';
import type { Recipe } from '../lock.ts';
import { listFiles, type Files } from '../packages/snapshot.ts';
import { Asset, GlobalKey, type CarriedPackages } from '../runtime/assets.ts';
import { TARGETS, type Target } from '../targets.ts';
import { AGAIN, ON_DISK } from './imports.ts';
import { below, packageNameOf, stagedPackageOf, type Layout } from './layout.ts';
import { CODE, type Survey } from './survey.ts';

/** So that unpacking a large package takes little memory. */
const BLOCK_BYTES = 4 * 1024 * 1024;
/** What no library reads, but for TypeScript itself. */
const UNUSED =
  /node_modules\/(?!.*typescript\/lib\/).*(\.(d\.[cm]?ts|[cm]?[jt]s\.map|tsbuildinfo)|\/(readme|changelog|history)\.md)$/i;

/** The assets that hold the carried packages, each as compressed blocks of a listing and contents. */
export function carriedAssets(
  { stage }: Layout,
  { carried }: Survey,
  { replace }: Recipe,
  target: Target,
): Files {
  const assets: Files = new Map();
  const { os, cpu } = TARGETS[target];
  function isNeeded(file: string): boolean {
    const platform = /(?:^|\/)prebuilds\/(\w+-[\w+]+)$/.exec(file)?.[1];
    const isReplaced = Object.keys(replace).some((name) =>
      `/${file}`.endsWith(`/node_modules/${name}`),
    );
    return (
      !UNUSED.test(file) &&
      !isReplaced &&
      (!platform || (platform.startsWith(os) && platform.includes(cpu)))
    );
  }
  const packages: CarriedPackages = {};
  for (const name of [...carried].sort()) {
    const folder = path.join(stage, 'node_modules', name);
    const entry = (packages[name] = { blocks: 0, isShared: name in replace });
    const names = listFiles(folder, isNeeded);
    let block: [string, Buffer][] = [];
    let bytes = 0;
    for (const file of names) {
      const content = readFileSync(path.join(folder, file));
      block.push([file, content]);
      bytes += content.length;
      if (bytes < BLOCK_BYTES && file !== names.at(-1)) continue;
      const listing = JSON.stringify(block.map(([each, { length }]) => [each, length]));
      const whole = Buffer.concat([Buffer.from(`${listing}\n`), ...block.map(([, each]) => each)]);
      assets.set(Asset.blockOf(name, entry.blocks++), zstdCompressSync(whole));
      [block, bytes] = [[], 0];
    }
  }
  return carried.size > 0
    ? assets.set(Asset.carried, Buffer.from(JSON.stringify(packages)))
    : assets;
}

/** As Node decides it: what does not compile as CommonJS is a module. */
function isModule(file: string): boolean {
  if (!file.endsWith('.js')) return file.endsWith('.mjs');
  try {
    return !compileFunction(readFileSync(file, 'utf8'), ['require', 'module', 'exports']);
  } catch {
    return true;
  }
}

/**
 * A file's code with `place`, an expression for a `Place`, in the stead of `import.meta`, `__dirname`
 * and the like; undefined if it uses none of them. Imports of a literal are left to the bundler.
 */
export async function placedCode(file: string, text: string, place: string) {
  if (!/__dirname|__filename|\bimport\s*[.(]|\brequire\b/.test(text)) return undefined;
  const transformed = await transform(text.replace(/^#!.*/, ''), {
    loader: file.endsWith('x') ? 'tsx' : file.endsWith('ts') ? 'ts' : 'js',
    sourcefile: path.basename(file),
    sourcemap: 'inline',
    sourcesContent: false,
    banner: `var __here = ${place};`,
    define: {
      __dirname: '__here.dirname',
      __filename: '__here.filename',
      'import.meta': '__here',
      require: '__here.require',
    },
    // The bundler reports a mistake with its place.
  }).catch(() => undefined);
  // A relative path with a variable and a known extension is a pattern, which the bundler follows too.
  const followed = /"[^"\n]*"[,)]|`[^`$\n]*`[,)]|["`]\.\.?\/.*\.(?:json|[cm]?[jt]s)["`][,)]/.source;
  const contents = transformed?.code
    .replace(new RegExp(`\\(0, __here\\.require\\)\\((?=\\s*(?:${followed}))`, 'g'), 'require(')
    .replace(
      new RegExp(
        `(?<![\\w$.'"\`])import\\((?!\\s*(?:/\\*.*\\*/\\s*)?(?:${followed}|\\))|[\\w, ]*\\) \\{$)`,
        'gm',
      ),
      '__here.import(',
    );
  return contents && contents.split('__here').length > 2 ? { contents } : undefined;
}

/** Has Node load the libraries of carried packages, and tells their bundled code where its files lie. */
export function carriedPackages(layout: Layout, survey: Survey, { replace }: Recipe): Plugin {
  const { stage } = layout;
  const modules = path.join(stage, 'node_modules');
  const placeOf = (name: string) =>
    `globalThis[Symbol.for('${GlobalKey.locate}')](${JSON.stringify(name)})`;
  return {
    name: 'carried packages',
    setup(build) {
      if (survey.carried.size === 0) return;
      build.onResolve({ filter: /./, namespace: ON_DISK }, ({ path: name }) => ({
        path: name,
        namespace: ON_DISK,
      }));
      build.onResolve({ filter: /./ }, async (args) => {
        const { path: specifier, kind, pluginData } = args;
        const isStaged = args.resolveDir === stage || below(stage, args.resolveDir);
        if (pluginData === AGAIN || args.with.type || !isStaged) return undefined;
        const resolveDir = packageNameOf(specifier) in replace ? stage : args.resolveDir;
        const found = await build.resolve(specifier, { kind, resolveDir, pluginData: AGAIN });
        if (!survey.staysOnDisk(found.path)) return undefined;
        const way = kind !== 'require-call' && isModule(found.path) ? 'import' : 'require';
        return { path: `${below(modules, found.path)} ${way}`, namespace: ON_DISK };
      });
      build.onLoad({ filter: /./, namespace: ON_DISK }, ({ path: id }) => {
        const [, name = '', way = ''] = /^(.*) (\w+)$/.exec(id) ?? [];
        const step = (next: string) => JSON.stringify(`${name} ${next}`);
        // An external import would be hoisted above the code before it, so a module is awaited in its turn.
        const contents = {
          require: `module.exports = ${placeOf(name)}.load();`,
          import: `import ${step('await')}; export * from ${step('read')};
            export default ${placeOf(name)}.exports.default;`,
          await: `const place = ${placeOf(name)}; place.exports = await place.import(place.url); export {};`,
          read: `module.exports = ${placeOf(name)}.exports;`,
        }[way];
        return { contents, resolveDir: stage };
      });
      build.onLoad({ filter: CODE, namespace: 'file' }, ({ path: file, with: { type } }) =>
        type || !survey.carried.has(stagedPackageOf(layout, file) ?? '')
          ? undefined
          : placedCode(file, readFileSync(file, 'utf8'), placeOf(below(modules, file) ?? '')),
      );
    },
  };
}
