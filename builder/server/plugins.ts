// The plugins of a server that is not built, but started by a program or a test.
import { existsSync } from 'node:fs';
import { createRequire, registerHooks } from 'node:module';
import path from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Worker, workerData } from 'node:worker_threads';
import type { Build, PluginEntry } from '../../core/index.ts';
import {
  firstPartyFile,
  firstPartyFolder,
  firstPartyIndex,
  firstPartyNames,
} from '../../registry/first-party.ts';
import { SDK_ENTRIES, sdkFile } from '../../registry/home.ts';
import { readManifest } from '../../registry/manifest.ts';
import { ConfigError, messageOf } from '../../sdk/index.ts';
import { installed } from '../apps/libraries.ts';
import { pluginOf, standardBuild } from '../standard-build.ts';
import type { PluginSource } from './source.ts';

/** A plugin to import, and the URL of the folder that its name is looked up from. */
interface Import {
  readonly name: string;
  readonly from: string;
}

export const WHY_NO_WORKERS =
  'a plugin that is given as a value exists on one thread only; give its path, URL or package name';

const LOADER = new URL('../bin/typescript.js', import.meta.url).href;
/** Begins a specifier that is the JSON of an `Import`. */
const SCHEME = 'tsddy-plugin:';
let isHooked = false;

/** As in a build, every plugin gets this copy of the SDK and of the first-party plugins. */
function providePackages(): void {
  if (isHooked) return;
  isHooked = true;
  registerHooks({
    resolve(specifier, context, next) {
      const { name, from = context.parentURL }: Partial<Import> & { name: string } =
        specifier.startsWith(SCHEME)
          ? JSON.parse(specifier.slice(SCHEME.length))
          : { name: specifier };
      const file = SDK_ENTRIES.includes(name)
        ? sdkFile(name)
        : name.startsWith('@tsddy/') && firstPartyFile(name);
      if (file) return { url: pathToFileURL(file).href, shortCircuit: true };
      return next(name, { ...context, parentURL: from });
    },
  });
}

function importOf(source: URL | string): Import {
  const from = pathToFileURL(`${process.cwd()}/`).href;
  const text = String(source);
  const isPath =
    /^\.\.?[\\/]/.test(text) ||
    path.isAbsolute(text) ||
    (/\.[cm]?[jt]s$/.test(text) && existsSync(text));
  return { name: isPath ? pathToFileURL(text).href : text, from };
}

/** They come with tsddy, but their libraries do not, and some are imported only when first used. */
function checkFirstParty(name: string): void {
  const folder = firstPartyFolder(name);
  const missing = Object.entries(readManifest(folder).dependencies ?? {})
    .filter(([library]) => !firstPartyNames().includes(library) && !installed(library, folder))
    .map((entry) => entry.join('@'));
  if (missing.length > 0) throw new Error(`it needs libraries: npm install ${missing.join(' ')}`);
}

async function importPlugin(wanted: Import): Promise<PluginEntry> {
  const { name } = wanted;
  const shown = name.startsWith('file:') ? path.relative('.', fileURLToPath(name)) : name;
  providePackages();
  try {
    if (firstPartyNames().includes(name)) checkFirstParty(name);
    // A test runner has an `import` of its own, which would pass the hook by.
    const { load } = createRequire(LOADER)(fileURLToPath(LOADER));
    const exports = await load(SCHEME + JSON.stringify(wanted));
    return { package: shown, version: '0.0.0', plugin: pluginOf(exports) };
  } catch (cause) {
    throw new ConfigError(`cannot import the plugin ${shown}: ${messageOf(cause)}`, { cause });
  }
}

const isPlace = (source: PluginSource) => typeof source === 'string' || source instanceof URL;

/**
 * The standard modules and these plugins. Its workers run the file `worker`, which gets the same build
 * from `workerBuild`, and `data` in its `workerData`. It has none if a plugin is a value.
 */
export async function buildWith(
  sources: readonly PluginSource[],
  worker: URL,
  data?: object,
): Promise<Build> {
  const entries: PluginEntry[] = [];
  for (const [index, source] of sources.entries()) {
    entries.push(
      isPlace(source)
        ? await importPlugin(importOf(source))
        : { package: `plugin-${index + 1}`, version: '0.0.0', plugin: pluginOf(source) },
    );
  }
  const build = { ...standardBuild(entries), knownPlugins: firstPartyIndex };
  if (!sources.every(isPlace)) return { ...build, whyNoWorkers: WHY_NO_WORKERS };
  const imports = sources.map(importOf);
  return {
    ...build,
    spawnWorker: (options) =>
      new Worker(worker, {
        ...options,
        execArgv: ['--import', LOADER],
        workerData: { ...options.workerData, ...data, imports },
      }),
  };
}

/** On a worker, the build that has started it. */
export async function workerBuild(): Promise<Build> {
  const entries: PluginEntry[] = [];
  for (const wanted of workerData.imports) entries.push(await importPlugin(wanted));
  return standardBuild(entries);
}
