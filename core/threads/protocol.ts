// What the main thread and the workers ask of each other. A config is known by its number.
import type { Socket } from 'node:net';
import type { Host, MetricSnapshot, NetworkAddress } from '../../sdk/index.ts';
import type { Parcel } from '../config/parcel.ts';
import type { SharedSocket } from '../listeners/acceptor.ts';
import type { Phase } from '../scope.ts';

/** Served by the main thread, to workers and to itself. */
export interface MainCalls {
  counters(config: number, key: string, length: number): SharedArrayBuffer;
  /** Those of the pool's keys that the config has leased on the main thread, in that phase. */
  leased(config: number, phase: Phase, keys: string[]): string[];
  callSingleton(config: number, key: string, method: string, args: unknown[]): Promise<unknown>;
  callEveryThread(config: number, key: string, method: string, args: unknown[]): Promise<unknown[]>;
  emit(
    config: number,
    origin: string,
    name: string,
    data?: Record<string, unknown>,
  ): Promise<{ aborted: boolean }>;
  listen(config: number, address: NetworkAddress, onWorker: boolean): Promise<NetworkAddress>;
  /** Starts the workers that were held in reserve, and resolves once they accept. */
  startReserve(): Promise<void>;
  collectMetrics(): Promise<MetricSnapshot[]>;
}

/** Served by each worker. */
export interface WorkerCalls {
  provision(
    config: number,
    parcel: Parcel,
    counters: Map<string, SharedArrayBuffer>,
  ): Promise<void>;
  start(config: number): Promise<void>;
  /** A worker that no longer `accepts` only serves the connections that it has. */
  activate(config: number, accepts: boolean, hasReserve: boolean): void;
  stop(config: number): Promise<void>;
  /** Drains and cleans up. False if a module failed to end. */
  dispose(config: number): Promise<boolean>;
  ping(): void;
  shrinkHeap(hasGarbage: boolean): void;
  share(socket: SharedSocket): void;
  withdraw(fd: number): void;
  /** A list of the one result, or an empty list if this worker does not have the config. */
  callLocal(config: number, key: string, method: string, args: unknown[]): Promise<unknown[]>;
  snapshotMetrics(): MetricSnapshot[];
}

/** A connection that a worker has accepted for an address that only the main thread serves. */
export interface Handover {
  readonly claimants: string[];
  readonly socket: Socket;
}

/** The `workerData` of a worker. */
export interface WorkerSetup {
  readonly index: number;
  readonly directories: Host['directories'];
  /** The table behind `Vitals`. */
  readonly vitals: Int32Array;
  /** What waits in the queues between this worker and the main thread; see `Queue`. */
  readonly queues: Int32Array;
}

/** The slots of `queues`: bytes of calls in each direction, and connections that were handed over. */
export const Queue = { toMain: 0, toWorker: 1, handovers: 2 } as const;
