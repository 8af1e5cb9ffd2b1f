import type { Socket } from 'node:net';
import { parentPort, workerData } from 'node:worker_threads';
import type { Host } from '../../sdk/index.ts';
import type { Build } from '../build.ts';
import { Generation } from '../generation.ts';
import { Registry } from '../registry.ts';
import { Thread } from '../thread.ts';
import {
  HEARTBEAT_MS,
  Vital,
  type MainCalls,
  type WorkerCalls,
  type WorkerMessage,
  type WorkerSetup,
} from './protocol.ts';
import { invoke, Peer } from './rpc.ts';

function workerHost(build: Build, directories: Host['directories']): Host {
  const registry = new Registry(build);
  const refuse = (): never => {
    throw new Error('only the main thread controls the server; call it from a ctx.singleton');
  };
  return {
    build: { version: build.version, lock: build.lock },
    modules: registry.modules,
    namespaces: registry.namespaces,
    get knownPlugins() {
      return registry.knownPlugins;
    },
    directories,
    hintFor: (id) => registry.hintFor(id),
    adapt: refuse,
    current: refuse,
    load: refuse,
    inspect: refuse,
    whilePaused: refuse,
    stop: refuse,
    stopped: Promise.withResolvers<void>().promise,
  };
}

/** Serves the main thread's calls and connections. An entry calls it when it runs as a worker. */
export function runWorker(build: Build): void {
  const port = parentPort;
  if (!port) throw new Error('runWorker must be called on a worker thread');
  const { index, directories, vitals }: WorkerSetup = workerData;

  const calls: WorkerCalls = {
    provision: (config, text, counters) =>
      new Generation(thread, config, text, { counters }).provision(),
    start: async (config) => thread.generations.get(config)?.start(),
    activate: (config) => thread.generations.get(config)?.activate(),
    stop: async (config) => thread.generations.get(config)?.stop(),
    async dispose(config) {
      await thread.generations.get(config)?.drain();
      return thread.generations.get(config)?.cleanup() ?? true;
    },
    ping() {},
    async callLocal(config, key, method, args) {
      const local = thread.generations.get(config)?.callables.get(key);
      return local ? [await invoke(local, method, args)] : [];
    },
    snapshotMetrics: () => thread.snapshotMetrics(),
  };
  const peer = new Peer<MainCalls>((message) => port.postMessage(message), calls);
  const thread = new Thread(index, workerHost(build, directories), peer.remote);

  const closed = () => Atomics.sub(vitals, Vital.open, 1);
  const serve = (address: string, socket: Socket) => {
    Atomics.add(vitals, Vital.open, 1);
    Atomics.add(vitals, Vital.received, 1);
    socket.on('close', closed);
    thread.serve(address, socket);
  };

  thread.logEscapedErrors();
  setInterval(() => Atomics.add(vitals, Vital.beats, 1), HEARTBEAT_MS);
  port.on('message', (message: WorkerMessage) => {
    if ('socket' in message) serve(message.address, message.socket);
    else peer.receive(message);
  });
}
