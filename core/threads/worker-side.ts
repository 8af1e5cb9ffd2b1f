import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { parentPort, workerData } from 'node:worker_threads';
import type { Host } from '../../sdk/index.ts';
import type { Build } from '../build.ts';
import { assemble } from '../config/tree.ts';
import { createGeneration, threadContainer } from '../container.ts';
import type { Generation } from '../generation.ts';
import { Acceptor, type Role } from '../listeners/acceptor.ts';
import { BACKLOG } from '../listeners/bind.ts';
import { systemCalls } from '../listeners/descriptors.ts';
import { Heap } from '../memory/heap.ts';
import { Registry } from '../registry.ts';
import { Thread } from '../thread.ts';
import {
  Queue,
  type Handover,
  type MainCalls,
  type WorkerCalls,
  type WorkerSetup,
} from './protocol.ts';
import { invoke, Peer, type CallMessage } from './rpc.ts';
import { HEARTBEAT_MS, Vitals } from './vitals.ts';

/** With this many connections open, a worker that serves alone calls for the others. */
const MOST_ALONE = 4;
/** A connection stays with its worker, so further clients are left for those, for this long at most. */
const RESERVE_WAIT_MS = 250;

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
    hintFor: (name, kind) => registry.hintFor(name, kind),
    adapt: refuse,
    current: refuse,
    load: refuse,
    inspect: refuse,
    whilePaused: refuse,
    watch: refuse,
    handOver: refuse,
    takeOver: refuse,
    predecessorsGone: Promise.withResolvers<void>().promise,
    stop: refuse,
    stopped: Promise.withResolvers<void>().promise,
  };
}

/** Accepts connections, and serves the main thread's calls. An entry calls it when it runs as a worker. */
export function runWorker(build: Build): void {
  const port = parentPort;
  const system = systemCalls();
  if (!port || !system) throw new Error('runWorker must be called on a worker of a server');
  const { index, directories, queues, vitals: table }: WorkerSetup = workerData;
  const vitals = new Vitals(table, index);
  const heap = new Heap();
  const generations = new Map<number, Generation>();
  let reserve: 'none' | 'held' | 'starting' = 'none';

  const calls: WorkerCalls = {
    async provision(config, { pieces, parts }, counters) {
      const json = await assemble(pieces, thread.pace);
      const generation = createGeneration(services, { number: config, json, counters, parts });
      generations.set(config, generation);
      await generation.provision();
    },
    start: async (config) => generations.get(config)?.start(),
    activate(config, accepts, hasReserve) {
      reserve = hasReserve ? 'held' : 'none';
      vitals.beat();
      vitals.accepts = accepts;
      generations.get(config)?.activate();
    },
    stop: async (config) => generations.get(config)?.stop(),
    async dispose(config) {
      await generations.get(config)?.drain();
      const clean = await generations.get(config)?.cleanup();
      generations.delete(config);
      return clean ?? true;
    },
    ping() {},
    shrinkHeap: (hasGarbage) => heap.shrink(hasGarbage),
    share: (socket) => acceptor.share(socket),
    withdraw: (fd) => acceptor.withdraw(fd),
    async callLocal(config, key, method, args) {
      const local = thread.scopes.get(config)?.callables.get(key);
      return local ? [await invoke(local, method, args)] : [];
    },
    snapshotMetrics: () => thread.snapshotMetrics(),
  };
  const peer = new Peer<MainCalls>((message) => port.postMessage(message), calls, {
    queues,
    sending: Queue.toMain,
    receiving: Queue.toWorker,
  });
  const services = threadContainer(index, workerHost(build, directories), peer.remote);
  const thread = services.resolve(Thread);

  const handOver = (claimants: string[], socket: Socket) => {
    if (Atomics.load(queues, Queue.handovers) >= BACKLOG) return void socket.destroy();
    Atomics.add(queues, Queue.handovers, 1);
    // Node's types do not yet list sockets among what can be transferred.
    port.postMessage({ claimants, socket } satisfies Handover, [socket as never]);
  };
  async function callReserve(): Promise<void> {
    reserve = 'starting';
    acceptor.refresh();
    await Promise.race([thread.main.startReserve(), sleep(RESERVE_WAIT_MS)]);
    if (reserve === 'starting') reserve = 'none';
    acceptor.refresh();
  }
  const listens = (address: string) => thread.active?.listeners.has(address) ?? false;
  const role: Role = {
    wants: (addresses) => vitals.accepts && reserve !== 'starting' && addresses.some(listens),
    take(claimants, socket) {
      const address = claimants[0]?.find(listens);
      // That happens only behind a TCP wildcard, so the socket can move.
      if (address === undefined) return handOver(claimants.flat(), socket);
      vitals.opened();
      thread.serve(address, socket.on('close', vitals.closed));
      if (reserve === 'held' && vitals.open >= MOST_ALONE) void callReserve();
    },
  };
  const acceptor = new Acceptor(role, system, thread.log, vitals);
  thread.acceptor = acceptor;

  thread.logEscapedErrors();
  setInterval(() => vitals.beat(), HEARTBEAT_MS);
  port.on('message', (message: CallMessage) => peer.receive(message));
}
