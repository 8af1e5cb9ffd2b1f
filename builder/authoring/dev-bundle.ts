// In `tsbuild dev` the server is built once, around a socket that loads the plugin's own small bundle.
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import esbuild, { type BuildContext, type OutputFile, type Plugin } from 'esbuild';
import { firstPartyFile } from '../../registry/first-party.ts';
import { SDK_ENTRIES } from '../../registry/home.ts';
import { readManifest, type Manifest } from '../../registry/manifest.ts';
import { COMMON, REQUIRE } from '../bundle/bundle.ts';
import { AGAIN, runningSdk } from '../bundle/imports.ts';
import { packageOf } from '../bundle/layout.ts';
import type { Files } from '../packages/snapshot.ts';

/** The environment variable that names the bundle. */
export const BUNDLE_VARIABLE = 'TSBUILD_DEV_BUNDLE';

/** A package that stands in for the plugin that has this place in the bundle. */
export function socketPackage({ name, version, peerDependencies }: Manifest, index: number): Files {
  const manifest = {
    name,
    version,
    type: 'module',
    peerDependencies: { tsddy: peerDependencies?.tsddy },
  };
  const code = `process.setSourceMapsEnabled(true);
    const bundle = process.env.${BUNDLE_VARIABLE};
    export default bundle ? (await import(bundle)).default[${index}] : { modules: [] };`;
  return new Map([
    ['package.json', Buffer.from(JSON.stringify(manifest))],
    ['index.js', Buffer.from(code)],
  ]);
}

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
      async ({ path: specifier, kind, resolveDir, pluginData }) => {
        if (pluginData === AGAIN) return undefined;
        const { path: file, external } = await build.resolve(specifier, {
          kind,
          resolveDir,
          pluginData: AGAIN,
        });
        const owner = packageOf(file);
        const isLibrary =
          owner && !/\.[cm]?ts$/.test(file) && !readManifest(owner.folder).peerDependencies?.tsddy;
        if (external || !(isLibrary || file.endsWith('.node'))) return undefined;
        return { path: kind === 'require-call' ? file : pathToFileURL(file).href, external: true };
      },
    );
  },
};

/** The default export of its bundle lists those of `specifiers`. `onEnd` gets nothing if it has failed. */
export function devBundler(
  specifiers: readonly string[],
  resolveDir: string,
  onEnd: (bundle: OutputFile | undefined) => void,
): Promise<BuildContext> {
  const imports = specifiers.map((each, at) => `import * as p${at} from ${JSON.stringify(each)};`);
  const list = specifiers.map((_, at) => `p${at}`).join();
  const contents = `${imports.join('')} export default [${list}].map((each) => each.default ?? each);`;
  const reporter: Plugin = {
    name: 'reporter',
    setup: (build) =>
      build.onEnd(({ errors, outputFiles }) =>
        onEnd(errors.length > 0 ? undefined : outputFiles?.[0]),
      ),
  };
  return esbuild.context({
    ...COMMON,
    stdin: { contents, resolveDir },
    outfile: path.join(resolveDir, 'plugin.mjs'),
    format: 'esm',
    sourcemap: 'inline',
    logLevel: 'error',
    banner: { js: REQUIRE },
    plugins: [reporter, devImports],
  });
}
