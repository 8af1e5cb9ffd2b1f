export type { Build, PluginEntry } from './build.ts';
export { runCommandLine } from './command-line.ts';
export { Server, type ServerOptions } from './server.ts';
export { runWorker } from './threads/worker-side.ts';
