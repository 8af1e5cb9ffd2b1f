// Plugins with native addons. Their files go into the build as they are, beside the bundled code.
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { transform, type Plugin } from 'esbuild';
import { readManifest } from '../../registry/manifest.ts';
import { listFiles, readFiles, type Files } from '../packages/snapshot.ts';
import { GlobalKey } from '../runtime/assets.ts';
import { AGAIN } from './imports.ts';
import { below, packageOf, type Layout } from './layout.ts';

const isAddon = (file: string) => file.endsWith('.node');
const locate = (name: string) =>
  `globalThis[Symbol.for('${GlobalKey.locate}')](${JSON.stringify(name)})`;

/** All files of those staged packages that hold an addon, relative to the stage. */
export function filesWithAddons({ stage }: Layout, packages: readonly string[]): Files {
  const names = packages.flatMap((name) => {
    const files = listFiles(stage, undefined, `node_modules/${name}`);
    return files.some(isAddon) ? files : [];
  });
  return readFiles(stage, names);
}

/**
 * A library finds its addon in ways that a bundler cannot follow, so it is loaded from disk. Other
 * code is bundled, and told where its own file lies.
 */
export function nativeAddons({ stage }: Layout, files: Files, plugins: readonly string[]): Plugin {
  const addons = [...files.keys()].filter(isAddon);
  const holders = new Set(addons.map((file) => packageOf(path.join(stage, file))?.name));
  function staysOnDisk(file: string): boolean {
    const owner = packageOf(file);
    if (isAddon(file) || !owner || plugins.includes(owner.name)) return isAddon(file);
    const { optionalDependencies = {} } = readManifest(owner.folder);
    return [owner.name, ...Object.keys(optionalDependencies)].some((name) => holders.has(name));
  }
  return {
    name: 'native addons',
    setup(build) {
      if (files.size === 0) return;
      build.onResolve(
        { filter: /./ },
        async ({ path: specifier, kind, resolveDir, pluginData }) => {
          if (pluginData === AGAIN || !below(stage, resolveDir)) return undefined;
          const found = await build.resolve(specifier, { kind, resolveDir, pluginData: AGAIN });
          const name = below(stage, found.path) ?? '';
          return files.has(name) && staysOnDisk(found.path)
            ? { path: name, namespace: 'on-disk' }
            : undefined;
        },
      );
      build.onLoad({ filter: /./, namespace: 'on-disk' }, ({ path: name }) => ({
        contents: `module.exports = ${locate(name)}.load();`,
      }));
      build.onLoad({ filter: /\.[cm]?[jt]s$/, namespace: 'file' }, async ({ path: file }) => {
        const name = below(stage, file) ?? '';
        if (!files.has(name)) return undefined;
        const { code } = await transform(
          await readFile(file, 'utf8').then((text) => text.replace(/^#!.*/, '')),
          {
            loader: file.endsWith('ts') ? 'ts' : 'js',
            sourcefile: path.basename(file),
            sourcemap: 'inline',
            banner: `var __here = ${locate(name)};`,
            define: {
              __dirname: '__here.dirname',
              __filename: '__here.filename',
              'import.meta.dirname': '__here.dirname',
              'import.meta.filename': '__here.filename',
              'import.meta.url': '__here.url',
            },
          },
        );
        return code.split('__here').length > 2 ? { contents: code } : undefined;
      });
    },
  };
}
