import { isMainThread } from 'node:worker_threads';
import { runCommandLine, runWorker, type Build } from '../core/index.ts';

/** Runs a build as a program: the command line on the main thread, and a worker on any other. */
export function enter(build: Build): void {
  if (isMainThread) void runCommandLine(build, process.argv.slice(2));
  else runWorker(build);
}
