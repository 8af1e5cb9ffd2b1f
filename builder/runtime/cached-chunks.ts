// Node's own loader cannot be given a code cache, which saves each thread a quarter of its start. So
// a binary that has one links its chunks itself.
import { fileURLToPath } from 'node:url';
import { cachedDataVersionTag } from 'node:v8';
import vm, { type SourceTextModule, type SourceTextModuleOptions } from 'node:vm';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { Asset, CHUNK, type ReadAsset } from './assets.ts';
import type { Importer } from './unpacked.ts';

const FIRST_TAG = 'tsddy.cacheTag';

/** V8 refuses a cache once one of its flags has changed, and trying would compile the code twice. */
function flagsAreAsAtStart(): boolean {
  const tag = cachedDataVersionTag();
  if (getEnvironmentData(FIRST_TAG) === undefined) setEnvironmentData(FIRST_TAG, tag);
  return getEnvironmentData(FIRST_TAG) === tag;
}

function compile(source: string, options: SourceTextModuleOptions, cachedData?: Buffer) {
  const { emitWarning } = process;
  // Node calls the class experimental, but a build pins its Node.
  process.emitWarning = () => undefined;
  try {
    return new vm.SourceTextModule(source, { ...options, cachedData });
  } catch (error) {
    if (Object(error).code !== 'ERR_VM_MODULE_CACHED_DATA_REJECTED') throw error;
    return new vm.SourceTextModule(source, options);
  } finally {
    process.emitWarning = emitWarning;
  }
}

/** Imports a chunk, such as `./main.js`. Whatever else the chunks import goes to `importer`. */
export async function importChunk(
  specifier: string,
  read: ReadAsset,
  base: string,
  importer: Importer,
): Promise<object> {
  const chunks = new Map<string, SourceTextModule>();
  const nameOf = (given: string) => given.replace(base, './').slice('./'.length);

  function link(name: string): SourceTextModule {
    const url = base + name;
    const chunk = compile(
      String(read(name)),
      {
        identifier: url,
        initializeImportMeta(meta) {
          const [filename, dirname] = [fileURLToPath(url), process.execPath];
          Object.assign(meta, { url, filename, dirname, main: false, resolve: importer.resolve });
        },
        importModuleDynamically: (given, _, attributes) => load(given, attributes),
      },
      flagsAreAsAtStart() ? read(Asset.cacheOf(name)) : undefined,
    );
    chunks.set(name, chunk);
    const names = chunk.moduleRequests.map((request) => nameOf(request.specifier));
    chunk.linkRequests(names.map((each) => chunks.get(each) ?? link(each)));
    return chunk;
  }

  async function load(given: string, attributes: object): Promise<SourceTextModule> {
    const name = nameOf(given);
    const isChunk = [base, './'].some((start) => given === start + name) && CHUNK.test(name);
    // Node takes a namespace here as well as a module.
    if (!isChunk || !read(name))
      return (await importer.load(given, { with: attributes })) as SourceTextModule;
    // The chunk that asks may be in the middle of its own top level.
    await Promise.resolve();
    const chunk = chunks.get(name) ?? link(name);
    if (chunk.status === 'unlinked') chunk.instantiate();
    await chunk.evaluate();
    return chunk;
  }

  return (await load(specifier, {})).namespace;
}
