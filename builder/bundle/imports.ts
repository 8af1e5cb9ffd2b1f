// Decides what the imports of a bundle lead to.
import path from 'node:path';
import type { Plugin } from 'esbuild';
import { firstPartyFile } from '../../registry/first-party.ts';
import { SDK_ENTRIES, sdkFile } from '../../registry/home.ts';
import { GlobalKey } from '../runtime/assets.ts';
import { below, packageOf, type Layout } from './layout.ts';

/** The generated module that imports all that a thread needs at its start. */
export const EAGER = 'program.js';

/** Marks a lookup that a plugin has made itself, so that it does not answer that one too. */
export const AGAIN = Symbol('again');

/** The namespace of what Node loads at run time. A path in it is a file, a space and a way to load it. */
export const ON_DISK = 'on-disk';

/** A module whose exports are those of the SDK that the program has loaded. */
export const runningSdk = ({ path: specifier }: { path: string }) => ({
  contents: `module.exports = globalThis[Symbol.for('${GlobalKey.sdk}')]['${specifier}'];`,
});

const anyOf = (names: readonly string[]) =>
  names.map((name) => name.replaceAll('.', '\\.')).join('|');

/** Gives everything the one SDK and the build's first-party plugins, and applies `--replace`. */
export function providedPackages(
  { core, stage }: Layout,
  staged: readonly string[],
  replaced: readonly string[],
): Plugin {
  const isAmong = (names: readonly string[], specifier: string) =>
    names.some((name) => `${specifier}/`.startsWith(`${name}/`));
  return {
    name: 'provided packages',
    setup(build) {
      const filter = new RegExp(`^(${anyOf(['tsddy', '@tsddy', ...replaced])})(/|$)`);
      build.onResolve({ filter }, ({ path: specifier, kind, pluginData }) => {
        if (pluginData === AGAIN) return undefined;
        // A module that is required is wrapped with all it leads to, which would slow the whole core.
        if (SDK_ENTRIES.includes(specifier)) {
          if (kind === 'require-call') return { path: specifier, namespace: 'sdk' };
          return { path: sdkFile(specifier, core) };
        }
        if (isAmong(staged, specifier))
          return build.resolve(specifier, { kind, resolveDir: stage, pluginData: AGAIN });
        // The lock has put a first-party plugin that is only imported among the importer's libraries.
        if (firstPartyFile(specifier)) return undefined;
        const text = `a plugin can import ${SDK_ENTRIES.join(', ')} and first-party plugins, but not ${specifier}`;
        return { errors: [{ text }] };
      });
      build.onLoad({ filter: /./, namespace: 'sdk' }, runningSdk);
      // Every thread loads it, and this build is a third of the size of its main one.
      build.onResolve({ filter: /^tsyringe$/ }, ({ kind, resolveDir }) =>
        resolveDir === path.join(core, 'core')
          ? build.resolve('tsyringe/dist/esm2015/index.js', { kind, resolveDir })
          : undefined,
      );
      // Its main file hides its own imports from bundlers.
      build.onResolve({ filter: /^jsonc-parser$/ }, ({ kind, resolveDir }) =>
        build.resolve('jsonc-parser/lib/esm/main.js', { kind, resolveDir }),
      );
    },
  };
}

/**
 * Puts a small module in front of whatever `import()` asks for. Resolving through its `then` keeps
 * the named exports of CommonJS, which a chunk would lose. By importing the eager module, it makes
 * all code that runs at the start belong to every chunk's entry, and so to one chunk.
 */
export function lazyImports({ core, stage }: Layout): Plugin {
  return {
    name: 'lazy imports',
    setup(build) {
      const suffix = '.mjs';
      build.onResolve({ filter: /./ }, async (args) => {
        const { path: specifier, kind, importer, resolveDir, with: attributes } = args;
        if (kind !== 'dynamic-import' || args.pluginData === AGAIN) return undefined;
        const found = await build.resolve(specifier, {
          kind: 'import-statement',
          importer,
          resolveDir,
          with: attributes,
        });
        if (found.errors.length > 0 || found.external) return undefined;
        const onDisk =
          found.namespace === ON_DISK &&
          path.join(stage, 'node_modules', found.path.replace(/ \w+$/, ''));
        const target = onDisk || (found.namespace === 'file' ? found.path : specifier);
        // A plugin may await an import at its top level, where waiting for the eager module never ends.
        const isCore = !below(stage, importer) && (below(core, importer) || packageOf(importer));
        const namespace = isCore ? 'lazy' : 'lazy-alone';
        return { path: target + suffix, namespace };
      });
      for (const namespace of ['lazy', 'lazy-alone']) {
        build.onLoad({ filter: /./, namespace }, ({ path: name, with: attributes }) => ({
          resolveDir: stage,
          contents: `${namespace === 'lazy' ? `import './${EAGER}';` : ''}
            import * as loaded from ${JSON.stringify(name.slice(0, -suffix.length))} with ${JSON.stringify(attributes)};
            export const then = (resolve) => resolve(loaded);`,
        }));
      }
    },
  };
}
