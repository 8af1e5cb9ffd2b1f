/** Reads one of the named parts that a build is made of; undefined if it has no such part. */
export type ReadAsset = (name: string) => Buffer | undefined;

export const CHUNK = /^\w+\.js$/;

/** The flag of Node that lets a binary use its code cache. */
export const VM_MODULES = '--experimental-vm-modules';

/** The names of the assets that are not chunks of code. */
export const Asset = {
  /** The chunk whose default export is the `Program`. */
  main: 'main.js',
  /** The script that every thread of a binary starts with. */
  loader: 'loader',
  lock: 'lock',
  /** The names of the source files, one to a line. */
  sources: 'sources',
  /** For each line of a chunk, two 32-bit numbers: its source file and its line there. */
  linesOf: (chunk: string) => `${chunk}.lines`,
  /** What V8 has compiled of a chunk. Only a binary for the platform that has built it has any. */
  cacheOf: (chunk: string) => `${chunk}.cache`,
  /** A JSON list of the files for the `embedded` file system; each is `embedded/<path>`. */
  embedded: 'embedded',
  /** `CarriedPackages`, as JSON. */
  carried: 'carried',
  /** Compressed: a line with a JSON list of names and sizes, then the contents of those files. */
  blockOf: (name: string, index: number) => `carried/${name}/${index}`,
} as const;

/**
 * In a binary, most assets are packed into these two. Node looks at each one that it knows of when
 * it starts, which would bring pages from all over the file into memory.
 */
export const Packed = { index: 'index', contents: 'contents' } as const;

/** Where each asset lies among the contents. */
export type AssetIndex = Record<string, [start: number, end: number]>;

/** By name, the packages that are written to disk at run time. Any of them may import a shared one. */
export type CarriedPackages = Record<string, { blocks: number; isShared: boolean }>;

/** The keys, for `Symbol.for`, of what bundled code takes from `globalThis`. */
export const GlobalKey = {
  sdk: 'tsddy.sdk',
  /** A function that finds a file of a carried package on disk. */
  locate: 'tsddy.locate',
  /** The function with which the SDK's pool starts a thread. */
  spawn: 'tsddy.spawn',
  /** The function with which `tsbuild dev` fits a build to its needs. */
  dev: 'tsddy.dev',
} as const;

/** The files that a list asset names, by path. */
export function listedFiles(read: ReadAsset, list: string): Map<string, Buffer> {
  const names: string[] = JSON.parse(read(list)?.toString() ?? '[]');
  return new Map(names.map((name) => [name, read(`${list}/${name}`) ?? Buffer.alloc(0)]));
}
