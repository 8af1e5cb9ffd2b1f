// In `tsbuild dev` the server is built once, around sockets that load small bundles of the code under development.
import { readFile } from 'node:fs/promises';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import esbuild, {
  type BuildContext,
  type BuildOptions,
  type OutputFile,
  type Plugin,
} from 'esbuild';
import { firstPartyFile } from '../../registry/first-party.ts';
import { home, SDK_ENTRIES } from '../../registry/home.ts';
import { readManifest, type Manifest } from '../../registry/manifest.ts';
import { COMMON, REQUIRE } from '../bundle/bundle.ts';
import { placedCode } from '../bundle/carried.ts';
import { AGAIN, runningSdk } from '../bundle/imports.ts';
import { below, packageOf } from '../bundle/layout.ts';
import { CODE } from '../bundle/survey.ts';
import type { Files } from '../packages/snapshot.ts';

/** The environment variable that names a bundle. The plugins share the first, and each app has its own. */
export const bundleVariable = (index: number) => `TSBUILD_DEV_BUNDLE_${index}`;

/** A module that stands in for the app in a bundle. */
export const appSocket = (index: number) =>
  `process.setSourceMapsEnabled(true);
  export default (await import(process.env.${bundleVariable(index)})).default;`;

/** A package that stands in for the plugin that has this place in the first bundle. */
export function socketPackage({ name, version, peerDependencies }: Manifest, index: number): Files {
  const manifest = {
    name,
    version,
    type: 'module',
    peerDependencies: { tsddy: peerDependencies?.tsddy },
  };
  const code = `process.setSourceMapsEnabled(true);
    const bundle = process.env.${bundleVariable(0)};
    export default bundle ? (await import(bundle)).default[${index}] : { modules: [] };`;
  return new Map([
    ['package.json', Buffer.from(JSON.stringify(manifest))],
    ['index.js', Buffer.from(code)],
  ]);
}

/** In the banner, where the bundler leaves it alone: what a source file has in the stead of `import.meta`. */
const PLACE = `const __placeOf = (filename, dirname, url) => {
  const require = process.getBuiltinModule('node:module').createRequire(url);
  const { pathToFileURL } = process.getBuiltinModule('node:url');
  const resolve = (name) =>
    /^(\\.|\\w+:)/.test(name) ? new URL(name, url).href : pathToFileURL(require.resolve(name)).href;
  return { filename, dirname, url, require, resolve, import: async (name, options) => import(resolve(name), options) };
};`;

/** Bundles what needs the SDK or is TypeScript. Node loads the other libraries from where they are. */
const devImports: Plugin = {
  name: 'dev imports',
  setup(build) {
    build.onResolve({ filter: /^tsddy\// }, ({ path: name }) =>
      SDK_ENTRIES.includes(name) ? { path: name, namespace: 'sdk' } : undefined,
    );
    build.onLoad({ filter: /./, namespace: 'sdk' }, runningSdk);
    build.onResolve({ filter: /^@tsddy\// }, ({ path: name }) => ({
      path: firstPartyFile(name),
    }));
    build.onResolve(
      { filter: /^[\w@]|\.node$/ },
      async ({ path: specifier, kind, resolveDir, pluginData, with: { type } }) => {
        if (pluginData === AGAIN || type) return undefined;
        const { path: file, external } = await build.resolve(specifier, {
          kind,
          resolveDir,
          pluginData: AGAIN,
        });
        // The libraries of a first-party plugin are installed only by a build.
        if (!file && below(path.join(home, 'plugins-examples'), resolveDir))
          return { external: true };
        const owner = packageOf(file);
        const isLibrary =
          owner && !/\.[cm]?ts$/.test(file) && !readManifest(owner.folder).peerDependencies?.tsddy;
        if (external || !(isLibrary || file.endsWith('.node'))) return undefined;
        return { path: kind === 'require-call' ? file : pathToFileURL(file).href, external: true };
      },
    );
    build.onLoad({ filter: CODE, namespace: 'file' }, ({ path: file, with: { type } }) => {
      const place = `__placeOf(...${JSON.stringify([file, path.dirname(file), pathToFileURL(file)])})`;
      return type ? undefined : placedCode(file, readFileSync(file, 'utf8'), place);
    });
  },
};

/** Lets each file find what lies beside it, though its code runs from the bundle. */
const ownPlaces: Plugin = {
  name: 'own places',
  setup(build) {
    build.onLoad(
      { filter: /\.[cm]?[jt]sx?$/, namespace: 'file' },
      async ({ path: file, with: attributes }) => {
        if (
          attributes.type ||
          !/import\.meta|__dirname|__filename/.test(await readFile(file, 'utf8'))
        )
          return undefined;
        const [filename, dirname, url] = [file, path.dirname(file), pathToFileURL(file)].map(
          (each) => JSON.stringify(each),
        );
        const { outputFiles } = await esbuild
          .build({
            ...COMMON,
            tsconfigRaw: build.initialOptions.tsconfigRaw,
            bundle: false,
            entryPoints: [file],
            outfile: `${file}.js`,
            sourcemap: 'inline',
            define: Object({
              __filename: filename,
              __dirname: dirname,
              'import.meta.filename': filename,
              'import.meta.dirname': dirname,
              'import.meta.url': url,
            }),
          })
          // The bundler is about to meet the same mistakes, and shows them better.
          .catch(() => ({ outputFiles: [] }));
        return outputFiles[0] && { contents: outputFiles[0].text, loader: 'js' };
      },
    );
  },
};

/** The options for a bundle whose default export lists the plugins that `specifiers` name. */
export function pluginsEntry(specifiers: readonly string[], resolveDir: string): BuildOptions {
  const imports = specifiers.map((each, at) => `import * as p${at} from ${JSON.stringify(each)};`);
  const list = specifiers.map((_, at) => `p${at}`).join();
  const contents = `${imports.join('')} export default [${list}].map((each) => each.default ?? each);`;
  return { stdin: { contents, resolveDir } };
}

/** The options for the bundle of an app, which heeds its tsconfig.json as it does in a build. */
export const appEntry = (file: string): BuildOptions => ({
  entryPoints: [file],
  tsconfigRaw: undefined,
});

/** Makes a bundle for `folder`. `onEnd` gets nothing when that has failed. */
export function devBundler(
  entry: BuildOptions,
  folder: string,
  onEnd: (bundle: OutputFile | undefined) => void,
): Promise<BuildContext> {
  const reporter: Plugin = {
    name: 'reporter',
    setup: (build) =>
      build.onEnd(({ errors, outputFiles }) =>
        onEnd(errors.length > 0 ? undefined : outputFiles?.[0]),
      ),
  };
  return esbuild.context({
    ...COMMON,
    ...entry,
    outfile: path.join(folder, 'bundle.mjs'),
    format: 'esm',
    supported: { decorators: false },
    sourcemap: 'inline',
    logLevel: 'error',
    banner: { js: REQUIRE + PLACE },
    plugins: [reporter, devImports, ownPlaces],
  });
}
