// The first code that a build runs, on every thread. It imports the chunks straight from the assets,
// so a chunk that a thread never imports costs that thread nothing.
import { createRequire, registerHooks, runMain } from 'node:module';
import { getRawAsset } from 'node:sea';
import { pathToFileURL } from 'node:url';
import { isMainThread, Worker, type WorkerOptions } from 'node:worker_threads';
import { Asset, Packed, VM_MODULES, type AssetIndex, type ReadAsset } from './assets.ts';
import { importChunk } from './cached-chunks.ts';
import { awaitWorkerData, withHeadStart } from './head-start.ts';
import type { Program } from './program.ts';
import { mapStackTraces } from './stack-traces.ts';
import { isUnpackedScript, provideCarriedFiles, type Importer } from './unpacked.ts';

/** A binary's own script cannot call `import()`, but a module that it requires can. */
const IMPORTER = 'importer.js';

// Libraries expect to have file URLs. No real file can lie below the executable.
const base = `${pathToFileURL(process.execPath)}/`;

function importerOf(read: ReadAsset): Importer {
  const importer = `export const load = (specifier, options) => import(specifier, options);
    export const { resolve } = import.meta;`;
  mapStackTraces(read, base);
  registerHooks({
    resolve(specifier, context, next) {
      const name = specifier.replace(base, './');
      const isChunk = context.parentURL?.startsWith(base) && /^\.\/\w+\.js$/.test(name);
      if (!isChunk) return next(specifier, context);
      return { url: base + name.slice(2), format: 'module', shortCircuit: true };
    },
    load(url, context, next) {
      const name = url.startsWith(base) && url.slice(base.length);
      const source = name === IMPORTER ? importer : name && read(name)?.toString();
      return source ? { source, format: 'module', shortCircuit: true } : next(url, context);
    },
  });
  const loaded = (): Importer => createRequire(base + Asset.loader)(`./${IMPORTER}`);
  return {
    load: (specifier, options) => loaded().load(specifier, options),
    resolve: (specifier) => loaded().resolve(specifier),
  };
}

/** Threads that are started after it share what it has set up. */
function prepare(read: ReadAsset): Importer {
  const importer = importerOf(read);
  provideCarriedFiles(read, importer);
  return importer;
}

async function load(
  read: ReadAsset,
  importer = prepare(read),
  linksItself = false,
): Promise<Program> {
  const main = `./${Asset.main}`;
  return Object(await (linksItself ? importChunk(main, read, base, importer) : importer.load(main)))
    .default;
}

function binaryReader(): ReadAsset {
  const index: AssetIndex = JSON.parse(Buffer.from(getRawAsset(Packed.index)).toString());
  const contents = Buffer.from(getRawAsset(Packed.contents));
  return (name) => {
    const place = Object.hasOwn(index, name) ? index[name] : undefined;
    if (place) return contents.subarray(...place);
    return name.startsWith(`${Asset.embedded}/`) ? Buffer.from(getRawAsset(name)) : undefined;
  };
}

/** A script holds each asset as text, or as a list of one text in base64. */
type ScriptAssets = Record<string, string | [string]>;

const readFromScript =
  (assets: ScriptAssets): ReadAsset =>
  (name) => {
    const asset = Object.hasOwn(assets, name) ? assets[name] : undefined;
    return typeof asset === 'string'
      ? Buffer.from(asset)
      : asset && Buffer.from(asset[0], 'base64');
  };

export async function runBinary(): Promise<void> {
  const linksItself = process.execArgv.includes(VM_MODULES);
  // `fork` would pass it on, and this binary would take it for a command.
  process.execArgv = process.execArgv.filter((flag) => flag !== VM_MODULES);
  if (isMainThread && isUnpackedScript(process.argv[2])) {
    process.argv.splice(1, 1);
    return runMain();
  }
  const read = binaryReader();
  const spawn = (options: WorkerOptions) =>
    new Worker(String(read(Asset.loader)), { ...options, eval: true });
  const importer = prepare(read);
  const spawnWorker = isMainThread ? withHeadStart(spawn) : spawn;
  const program = await load(read, importer, linksItself);
  await awaitWorkerData();
  program.run(read, spawnWorker);
}

export async function runScript(assets: ScriptAssets): Promise<void> {
  const read = readFromScript(assets);
  const script = String(process.argv[1]);
  (await load(read)).run(read, (options) => new Worker(script, options));
}

/** For tsbuild's own check of a bundle. */
export async function probeScript(assets: ScriptAssets): Promise<void> {
  try {
    (await load(readFromScript(assets))).writeModules(String(process.argv[2]));
  } catch (error) {
    const trace = String(Object(error).stack ?? error).split('\n');
    console.error(
      trace
        .filter((line) => !/\bnode:|file:\/\/|probe\.cjs/.test(line) || !/^\s+at /.test(line))
        .join('\n'),
    );
    process.exit(1);
  }
}
