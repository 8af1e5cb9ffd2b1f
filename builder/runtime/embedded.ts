import path from 'node:path';
import {
  defineModule,
  field,
  type FileInfo,
  type FileSystem,
  type Module,
} from '../../sdk/index.ts';

/** Contents by path, without a leading slash. */
export type EmbeddedFiles = ReadonlyMap<string, Uint8Array>;

// Files carry no time, so that a build gives the same bytes whenever it is made.
const FOLDER: FileInfo = { size: 0, modified: 0, isDirectory: true, mode: 0o555 };

const infoOf = ({ length }: Uint8Array): FileInfo => ({
  size: length,
  modified: 0,
  isDirectory: false,
  mode: 0o444,
  version: 'embedded',
});

const keyOf = (name: string) =>
  path.posix.join('/', name.replaceAll(path.sep, '/')).replace(/^\/|\/$/g, '');

function fileSystemOf(files: EmbeddedFiles): FileSystem {
  const folders = new Map<string, Map<string, FileInfo>>();
  for (const [key, content] of files) {
    const names = key.split('/');
    for (const [depth, name] of names.entries()) {
      const entries = folders.getOrInsertComputed(names.slice(0, depth).join('/'), () => new Map());
      entries.set(name, depth === names.length - 1 ? infoOf(content) : FOLDER);
    }
  }
  function missing(name: string, what: string): never {
    const code = folders.has(keyOf(name))
      ? 'EISDIR'
      : files.has(keyOf(name))
        ? 'ENOTDIR'
        : 'ENOENT';
    throw Object.assign(new Error(`${name} is not an embedded ${what}`), { code });
  }
  return {
    stat(name) {
      const key = keyOf(name);
      const content = files.get(key);
      return content ? infoOf(content) : folders.has(key) ? FOLDER : undefined;
    },
    list(folder) {
      const entries = folders.get(keyOf(folder)) ?? missing(folder, 'folder');
      return [...entries].map(([name, info]) => ({ ...info, name }));
    },
    open(name) {
      const content = files.get(keyOf(name)) ?? missing(name, 'file');
      return {
        info: infoOf(content),
        read: (position, length) => content.subarray(position, position + length),
        close() {},
      };
    },
  };
}

/** The module that serves what `tsbuild --embed` has put into a build. */
export function embeddedModule(readFiles: () => EmbeddedFiles): Module {
  let fileSystem: FileSystem | undefined;
  return defineModule({
    id: 'filesystems.embedded',
    description: 'The folders that `tsbuild --embed` has put into the binary.',
    schema: field.object({}),
    provision(_config, ctx) {
      if (fileSystem) return fileSystem;
      const files = readFiles();
      if (files.size === 0)
        throw ctx.error('this build has no embedded files; add them with tsbuild --embed DIR');
      return (fileSystem = fileSystemOf(files));
    },
  });
}
