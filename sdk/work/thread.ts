// Threads of a module's own. This file is also their program: it imports the file that has defined
// the thread, and that definition then runs its body.
import {
  parentPort,
  Worker,
  workerData,
  type MessagePort,
  type WorkerOptions,
} from 'node:worker_threads';

/** What a thread is. */
export interface ThreadOptions {
  /** `import.meta.url` of the file that defines the thread. */
  readonly url: string;
  /** Shown by debuggers. No two threads of one file share it. */
  readonly name: string;
  /** As for `new Worker`. */
  readonly resourceLimits?: WorkerOptions['resourceLimits'];
}

/** Present on a thread that `defineThread` has started. */
export const definedThread: { url: string; name: string; data: unknown } | undefined =
  workerData?.definedThread;

/** A build says how its threads start. Sources that lie in node_modules need a loader. */
function spawn(options: WorkerOptions): Worker {
  const ofBuild = Reflect.get(globalThis, Symbol.for('tsddy.spawn'));
  if (ofBuild) return ofBuild(options);
  const loader = Reflect.get(globalThis, Symbol.for('tsddy.typescript'));
  const execArgv = loader ? ['--import', loader] : [];
  return new Worker(import.meta.filename, { ...options, execArgv });
}

/**
 * Declares a thread that lives for as long as its module wants, and gives the function that starts
 * one. Unlike `new Worker(file)`, it works inside a binary too. Call it at the top level of an ES
 * module, which the new thread imports. `data` is copied as by `structuredClone`, and `port` leads
 * to the `Worker`. For work that ends, `defineTask` is simpler and has limits.
 *
 * @example
 * const startIndexer = defineThread({ url: import.meta.url, name: 'indexer' }, (root: string, port) => {
 *   watch(root, (_, file) => port.postMessage(file));
 * });
 * const worker = ctx.pool('indexer', () => startIndexer(config.root), (each) => void each.terminate());
 */
export function defineThread<Data>(
  { url, name, resourceLimits }: ThreadOptions,
  body: (data: Data, port: MessagePort) => unknown,
): (data: Data) => Worker {
  const [own, port] = [definedThread, parentPort];
  // The rest of the file has to run first. The starter's types have made sure that the data fits.
  if (port && own?.url === url && own.name === name) setImmediate(body, own.data as Data, port);
  return (data) =>
    spawn({ name, resourceLimits, workerData: { definedThread: { url, name, data } } });
}

if (definedThread) void import(definedThread.url);
