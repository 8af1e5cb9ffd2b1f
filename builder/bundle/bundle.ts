import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import esbuild, { type BuildOptions, type Message, type Plugin } from 'esbuild';
import { firstPartyIndex } from '../../registry/first-party.ts';
import { home } from '../../registry/home.ts';
import { ConfigError } from '../../sdk/index.ts';
import type { Recipe } from '../lock.ts';
import type { Files } from '../packages/snapshot.ts';
import { FIRST_PARTY } from '../packages/specs.ts';
import { Asset } from '../runtime/assets.ts';
import type { Target } from '../targets.ts';
import { builtInsOnDemand } from './built-ins.ts';
import { carriedAssets, carriedPackages } from './carried.ts';
import { chunkAssets } from './chunks.ts';
import { EAGER, lazyImports, providedPackages } from './imports.ts';
import { stableName, stagedPackageOf, type Layout } from './layout.ts';
import { missingFiles } from './missing-files.ts';
import { survey } from './survey.ts';
import { leaveOut } from './without.ts';

/** The code of a build. */
export interface Bundle {
  readonly assets: Files;
  /** The files that it was made from. */
  readonly inputs: readonly string[];
  /** The folders of the packages that it holds whole. */
  readonly carried: readonly string[];
  readonly warnings: readonly string[];
}

export const COMMON = {
  bundle: true,
  write: false,
  platform: 'node',
  target: 'node26',
  // Node's own, where the bundler's default would choose builds that only it can load.
  conditions: ['module-sync', 'node-addons'],
  logLevel: 'silent',
  // Without this, the result would depend on which tsconfig.json happens to lie above the sources.
  tsconfigRaw: {},
  loader: { '.html': 'text', '.css': 'text', '.svg': 'text', '.wasm': 'binary' },
} as const satisfies BuildOptions;

export const REQUIRE = `const require = process.getBuiltinModule('node:module').createRequire(import.meta.url);`;

function eagerModule({ core }: Layout, { plugins, without }: Recipe): string {
  const text = JSON.stringify;
  const entries = Object.entries(plugins);
  const known = firstPartyIndex().map((each) => ({
    package: each.package,
    modules: each.modules,
    directives: each.directives,
  }));
  return `import { program } from ${text(path.join(core, 'builder/runtime/program.ts'))};
    ${entries.map(([name], index) => `import * as plugin${index} from ${text(name)};`).join('\n')}
    export default program({
      plugins: [${entries.map(([name, { version }], index) => `{ package: ${text(name)}, version: ${text(version)}, exports: plugin${index} }`).join()}],
      without: ${text(without)},
      knownPlugins: ${text(known)},
    });`;
}

function describeMessage(layout: Layout, { text, location }: Message): string {
  if (!location || location.file === EAGER) return `  ${text}`;
  const file = stableName(layout, path.resolve(layout.stage, location.file));
  const hint = text.startsWith('No loader')
    ? `; import it with { type: 'text' } or { type: 'bytes' }`
    : '';
  return `  ${file}:${location.line}: ${text}${hint}\n    ${location.line} | ${location.lineText.trim().slice(0, 200)}`;
}

function refusal(layout: Layout, errors: readonly Message[]): ConfigError {
  const messages = errors.slice(0, 10).map((each) => describeMessage(layout, each));
  return new ConfigError(['the code does not bundle:', ...messages].join('\n'));
}

/**
 * The first-party plugins are bundled whole, so their libraries do without the addons that they try
 * to load, as ssh2 does. Such a `require` throws, and never looks for a file on the server's machine.
 */
const withoutAddons = (layout: Layout, { plugins }: Recipe): Plugin => ({
  name: 'without addons',
  setup(build) {
    build.onResolve({ filter: /\.node$/ }, ({ importer }) =>
      plugins[stagedPackageOf(layout, importer) ?? '']?.source === FIRST_PARTY
        ? { path: 'addon', namespace: 'absent' }
        : undefined,
    );
    build.onLoad({ filter: /./, namespace: 'absent' }, () => ({
      contents: `module.exports = {}; throw new Error('the addon is not in this build');`,
    }));
  },
});

/** Adds files to the assets, and the list of them that `listedFiles` reads. */
export function addListedFiles(assets: Files, list: string, files: Files): void {
  if (files.size > 0) assets.set(list, Buffer.from(JSON.stringify([...files.keys()])));
  for (const [name, content] of files) assets.set(`${list}/${name}`, content);
}

/** Bundles the core and the plugins of a recipe. */
export async function bundle(layout: Layout, recipe: Recipe, target: Target): Promise<Bundle> {
  const { stage } = layout;
  const staged = Object.keys({ ...recipe.plugins, ...recipe.replace });
  await writeFile(path.join(stage, 'package.json'), '{"type":"module"}');
  const surveyed = await survey(layout, recipe, COMMON);
  // The bundle itself cannot tell what a library on disk exports.
  const misnamed = surveyed.mistakes.filter(({ text }) => text.startsWith('No matching export'));
  if (misnamed.length > 0) throw refusal(layout, misnamed);
  await writeFile(path.join(stage, EAGER), eagerModule(layout, recipe));
  await writeFile(path.join(stage, Asset.main), `export { default } from './${EAGER}';`);
  const { outputFiles, metafile } = await esbuild
    .build({
      ...COMMON,
      absWorkingDir: stage,
      entryPoints: [Asset.main],
      outdir: '.',
      allowOverwrite: true,
      format: 'esm',
      splitting: true,
      chunkNames: 'chunk-[hash]',
      metafile: true,
      sourcemap: 'external',
      sourcesContent: false,
      legalComments: 'eof',
      banner: { js: REQUIRE },
      define: { __dirname: 'import.meta.dirname', __filename: 'import.meta.filename' },
      plugins: [
        lazyImports(layout),
        withoutAddons(layout, recipe),
        carriedPackages(layout, surveyed, recipe),
        providedPackages(layout, staged, Object.keys(recipe.replace)),
        builtInsOnDemand,
        leaveOut(layout, recipe.without),
      ],
    })
    .catch((error) => {
      if (!Array.isArray(error.errors)) throw error;
      throw refusal(layout, surveyed.mistakes.length > 0 ? surveyed.mistakes : error.errors);
    });
  const assets = chunkAssets(layout, outputFiles, metafile);
  for (const each of carriedAssets(layout, surveyed, recipe, target)) assets.set(...each);
  const files = Object.keys(metafile.inputs).filter((input) => !/^[a-z-]{2,}:/.test(input));
  const inputs = [...files.map((input) => path.resolve(stage, input)), ...surveyed.imported];
  const carried = Array.from(surveyed.carried, (name) => path.join(stage, 'node_modules', name));
  return { assets, inputs, carried, warnings: missingFiles(layout, surveyed) };
}

/** A script that calls one of the loader's exports. It works as CommonJS and as a module. */
export async function loaderCalling(call: string): Promise<string> {
  const { outputFiles } = await esbuild.build({
    ...COMMON,
    entryPoints: [path.join(home, 'builder/runtime/loader.ts')],
    format: 'iife',
    globalName: 'loader',
    minify: true,
    plugins: [builtInsOnDemand],
  });
  return `${outputFiles[0]?.text}loader.${call};\n`;
}
