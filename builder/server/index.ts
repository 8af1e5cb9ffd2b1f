// `tsddy/server`: a server that a program starts. What is exported here keeps working in every later release.
export type { PluginSource } from './source.ts';
export { serve, type RunningServer, type ServeOptions } from './serve.ts';
