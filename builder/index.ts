// `tsddy/builder`: tsbuild as a library.
export { build } from './build.ts';
export type { BuildOptions, BuildResult } from './options.ts';
