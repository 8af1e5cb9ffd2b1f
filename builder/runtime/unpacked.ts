// Addons, worker threads and `fs` need real files, so the packages that a build carries are written
// to a private folder, each when a thread first asks for it.
import fs from 'node:fs';
import { createRequire, isBuiltin, registerHooks } from 'node:module';
import os from 'node:os';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
import { Asset, GlobalKey, type CarriedPackages, type ReadAsset } from './assets.ts';

const PREFIX = 'tsddy-addons-';
/** Begins a specifier that is to be resolved from another file: `from:URL SPECIFIER`. */
const FROM = 'from:';
const TOUCH_MS = 6 * 3600_000;

/** What only an ES module can do. */
export interface Importer {
  load(specifier: string, options?: object): Promise<unknown>;
  resolve(specifier: string): string;
}

/** Whether an argument is a script of a build, which a library runs through `process.execPath`. */
export const isUnpackedScript = (argument = ''): boolean =>
  path.isAbsolute(argument) && argument.includes(path.sep + PREFIX);

/** Containers may share a temporary folder, and a process ID means something only in its own. */
function pidNamespace(): string {
  return String(fs.statSync('/proc/self/ns/pid', { throwIfNoEntry: false })?.ino ?? 0);
}

function hasEnded(pid: number): boolean {
  try {
    return pid === process.pid || !process.kill(pid, 0);
  } catch (error) {
    return Object(error).code === 'ESRCH';
  }
}

const isOwn = (folder: string) => fs.lstatSync(folder).uid === (process.getuid?.() ?? 0);

/** Removes this user's folders that begin with `prefix` and the ID of a process that was killed. */
function removeAbandoned(parent: string, prefix: string): void {
  try {
    for (const name of fs.readdirSync(parent)) {
      const pid = name.startsWith(prefix) && Number.parseInt(name.slice(prefix.length));
      const folder = path.join(parent, name);
      if (pid && hasEnded(pid) && isOwn(folder)) fs.rmSync(folder, { recursive: true });
    }
  } catch {
    // Another start is removing them, or the folder cannot be listed.
  }
}

function isWritable(folder: string): boolean {
  try {
    fs.accessSync(folder, fs.constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Systems delete temporary files that have lain untouched for some days. */
async function touch(folder: string): Promise<void> {
  const now = new Date();
  for (const name of await fs.promises.readdir(folder, { recursive: true }))
    await fs.promises.utimes(path.join(folder, name), now, now);
}

/** Names the folder of this process. It is not made yet, and nobody can guess its name. */
function reserveFolder(): string {
  const { XDG_RUNTIME_DIR = '', XDG_DATA_HOME = '', HOME = '' } = process.env;
  const writable = [os.tmpdir(), XDG_RUNTIME_DIR, '/dev/shm', XDG_DATA_HOME, HOME].find(isWritable);
  const parent = writable ? fs.realpathSync(writable) : os.tmpdir();
  const prefix = `${PREFIX}${pidNamespace()}-`;
  removeAbandoned(parent, prefix);
  const folder = path.join(parent, `${prefix}${process.pid}-${crypto.randomUUID()}`);
  process.once('exit', () => {
    try {
      fs.rmSync(folder, { recursive: true });
    } catch {
      // It was never needed, or Windows does not remove a library that is loaded.
    }
  });
  setInterval(() => void touch(folder).catch(() => {}), TOUCH_MS).unref();
  setEnvironmentData(GlobalKey.locate, folder);
  return folder;
}

/** Writes a package, which appears whole or not at all. Threads may do so at the same time. */
function unpack(blocks: () => Iterable<Buffer>, folder: string, destination: string): void {
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (!isOwn(folder)) throw new Error(`${folder} belongs to another user`);
  if (fs.existsSync(destination)) return;
  const draft = fs.mkdtempSync(path.join(folder, '.draft-'));
  try {
    for (const block of blocks()) {
      let offset = block.indexOf('\n') + 1;
      for (const [name, length] of JSON.parse(block.toString('utf8', 0, offset))) {
        const file = path.join(draft, name);
        fs.mkdirSync(path.dirname(file), { recursive: true });
        // A package's hash leaves out permissions, and some of these files are programs.
        fs.writeFileSync(file, block.subarray(offset, (offset += length)), { mode: 0o700 });
      }
    }
    fs.mkdirSync(path.dirname(destination), { recursive: true });
    fs.renameSync(draft, destination);
  } catch (error) {
    fs.rmSync(draft, { recursive: true, force: true });
    if (!fs.existsSync(destination)) throw error;
  }
}

/** Has Node resolve imports as if bundled code lay in `folder` too, and nothing lay above that. */
function resolveWithin(folder: string, roots: () => string[]): void {
  const inside = `${pathToFileURL(folder).href}/`;
  const bundle = `${pathToFileURL(process.execPath).href}/`;
  /** Node would look in /tmp/node_modules, where anyone may write. */
  function liesAbove(url: string): boolean {
    const [, parent] = /^(file:.*?\/)node_modules\//.exec(url) ?? [];
    return parent !== undefined && inside.startsWith(parent) && !url.startsWith(inside);
  }
  registerHooks({
    resolve(given, context, next) {
      const [, parentURL = context.parentURL ?? '', specifier = given] =
        (given.startsWith(FROM) && /^(\S+) (.*)/s.exec(given.slice(FROM.length))) || [];
      const isByName = /^(?!\w+:)[\w@]/.test(specifier) && !isBuiltin(specifier);
      // A library may look for a package from where it was called, as pino does for a transport.
      const isThere = (root: string) =>
        fs.existsSync(
          path.join(
            root,
            'node_modules',
            ...specifier.split('/', specifier.startsWith('@') ? 2 : 1),
          ),
        );
      const root = isByName && parentURL.startsWith(bundle) && roots().findLast(isThere);
      const from = root ? pathToFileURL(path.join(root, 'package.json')).href : parentURL;
      // `require` looks from its own module, whatever the context says.
      const found =
        root && [...context.conditions].includes('require')
          ? { url: pathToFileURL(createRequire(from).resolve(specifier)).href, shortCircuit: true }
          : next(specifier, from ? { ...context, parentURL: from } : context);
      if (!isByName || !from.startsWith(inside) || !liesAbove(found.url)) return found;
      throw Object.assign(new Error(`Cannot find module '${specifier}'`), {
        code: 'MODULE_NOT_FOUND',
      });
    },
  });
}

/** What bundled code has in the stead of `import.meta`, and of the variables of CommonJS. */
function placeOf(locate: () => string, importer: Importer) {
  let require: NodeJS.Require | undefined;
  const from = (specifier: unknown) => `${FROM}${pathToFileURL(locate())} ${specifier}`;
  return {
    main: false,
    get filename() {
      return locate();
    },
    get dirname() {
      return path.dirname(locate());
    },
    get url() {
      return pathToFileURL(locate()).href;
    },
    get require() {
      return (require ??= createRequire(locate()));
    },
    load: () => createRequire(locate())(locate()),
    import: async (specifier: unknown, options?: object) => importer.load(from(specifier), options),
    resolve: (specifier: unknown) => importer.resolve(from(specifier)),
  };
}

export function provideCarriedFiles(read: ReadAsset, importer: Importer): void {
  const listing = read(Asset.carried);
  if (!listing) return;
  const packages: CarriedPackages = JSON.parse(listing.toString());
  const names = Object.keys(packages);
  const folder = String(getEnvironmentData(GlobalKey.locate) ?? reserveFolder());
  const unpacked = new Map<string, string>();
  resolveWithin(folder, () => [...unpacked.values()]);

  function rootOf(name: string): string {
    const { blocks = 0, isShared } = packages[name] ?? {};
    // Below node_modules, Node would not run a plugin's worker that is written in TypeScript.
    const root = path.join(folder, isShared ? 'node_modules' : 'plugins', name);
    const { zstdDecompressSync } = process.getBuiltinModule('node:zlib');
    function* contents() {
      for (let index = 0; index < blocks; index++)
        yield zstdDecompressSync(read(Asset.blockOf(name, index)) ?? '');
    }
    try {
      unpack(contents, folder, root);
    } catch (error) {
      const why = `${Object(error).message}; set TMPDIR to a folder with room that can be written`;
      throw new Error(`cannot unpack the files of ${name}: ${why}`, { cause: error });
    }
    return root;
  }
  function locate(file: string): string {
    for (const name of names)
      if (packages[name]?.isShared) unpacked.getOrInsertComputed(name, rootOf);
    const owner = names.find((name) => file.startsWith(`${name}/`)) ?? '';
    return path.join(unpacked.getOrInsertComputed(owner, rootOf), file.slice(owner.length));
  }
  const places = new Map<string, unknown>();
  Reflect.set(globalThis, Symbol.for(GlobalKey.locate), (file: string) =>
    places.getOrInsertComputed(file, () => placeOf(() => locate(file), importer)),
  );
}
