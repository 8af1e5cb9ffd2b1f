import type { BoundSocket } from 'node:net';
import type { Worker, WorkerOptions } from 'node:worker_threads';
import type { BuildInfo, GoPlugin, KnownPlugin, Plugin } from '../sdk/index.ts';

/** A plugin, and the package that exports it. */
export interface PluginEntry {
  readonly package: string;
  readonly version: string;
  readonly plugin: Plugin;
  readonly standard?: boolean;
}

/** All that an entry point hands the core. */
export interface Build extends BuildInfo {
  readonly plugins: readonly PluginEntry[];
  /** Called only when an error needs a hint, since finding them may take time. */
  readonly knownPlugins?: () => readonly KnownPlugin[];
  readonly goPlugins?: readonly GoPlugin[];
  /**
   * Starts a thread that calls `runWorker` with this same build. Without it, the main thread serves
   * alone, as it must when plugins are values that only this thread has.
   */
  readonly spawnWorker?: (options: WorkerOptions) => Worker;
  /** Why there is no `spawnWorker`, for a config that asks for workers. */
  readonly whyNoWorkers?: string;
  /** Binds TCP ports in place of the system, for one who keeps them open from process to process. */
  readonly bindTcp?: (host: string, port: number) => Promise<BoundSocket>;
}
