// What the main thread and the workers ask of each other. A config is known by its number.
import type { Socket } from 'node:net';
import type { Host, MetricSnapshot, NetworkAddress } from '../../sdk/index.ts';
import type { CallMessage } from './rpc.ts';

/** Served by the main thread, to workers and to itself. */
export interface MainCalls {
  counters(config: number, key: string, length: number): SharedArrayBuffer;
  callSingleton(config: number, key: string, method: string, args: unknown[]): Promise<unknown>;
  callEveryThread(config: number, key: string, method: string, args: unknown[]): Promise<unknown[]>;
  emit(
    config: number,
    origin: string,
    name: string,
    data?: Record<string, unknown>,
  ): Promise<{ aborted: boolean }>;
  listen(config: number, address: NetworkAddress, onWorker: boolean): Promise<NetworkAddress>;
  collectMetrics(): Promise<MetricSnapshot[]>;
}

/** Served by each worker. */
export interface WorkerCalls {
  provision(config: number, text: string, counters: Map<string, SharedArrayBuffer>): Promise<void>;
  start(config: number): Promise<void>;
  activate(config: number): void;
  stop(config: number): Promise<void>;
  /** Drains and cleans up. False if a module failed to end. */
  dispose(config: number): Promise<boolean>;
  ping(): void;
  /** A list of the one result, or an empty list if this worker does not have the config. */
  callLocal(config: number, key: string, method: string, args: unknown[]): Promise<unknown[]>;
  snapshotMetrics(): MetricSnapshot[];
}

export type WorkerMessage = CallMessage | { readonly address: string; readonly socket: Socket };

/** The `workerData` of a worker. */
export interface WorkerSetup {
  readonly index: number;
  readonly directories: Host['directories'];
  /** Shared with the main thread; see `Vital`. */
  readonly vitals: Int32Array;
}

/** The slots of a worker's vitals: heartbeats so far, sockets received so far, and those open. */
export const Vital = { beats: 0, received: 1, open: 2 } as const;

export const HEARTBEAT_MS = 100;
