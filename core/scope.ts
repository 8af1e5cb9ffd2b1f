import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import type { Config, ConfigPath, LoggingApp, Storage } from '../sdk/index.ts';
import { ConfigTree } from './config/tree.ts';
import { EventBus } from './events.ts';
import type { Leases } from './pool.ts';

export type Phase = 'provisioning' | 'running' | 'stopped';

/** What a thread is told of a config. */
export interface ScopeSetup {
  readonly number: number;
  readonly json: unknown;
  /** Known on the main thread only. */
  readonly source?: Config;
  /** Given to a worker, so that it need not ask for each. */
  readonly counters?: Map<string, SharedArrayBuffer>;
  /** Given to a worker whose `json` has stubs; see `Parcel`. */
  readonly parts?: SharedArrayBuffer;
}

/** Made apart from the scope, so that a pooled resource's logger does not keep that alive. */
const routeLogs = (logs: Scope['logs'], fallback: () => LoggingApp) => () => logs.own ?? fallback();

/** What the modules of one config share and have registered, on one thread. */
export class Scope {
  readonly number: number;
  readonly tree: ConfigTree;
  readonly source: Config | undefined;
  readonly events = new EventBus();
  /** Singletons, and this thread's objects for `everyThread`. */
  readonly callables = new Map<string, object>();
  readonly counters: Map<string, SharedArrayBuffer>;
  readonly listeners = new Map<string, (socket: Socket) => void>();
  /** On the main thread: the addresses that the workers listen on too. */
  readonly workerAddresses = new Set<string>();
  readonly parts: SharedArrayBuffer | undefined;
  /** Set on the main thread to learn the paths of the parts that workers may defer. */
  deferrable?: ConfigPath[];
  readonly metricUpdates: (() => void)[] = [];
  readonly datagramAddresses = new Set<string>();
  readonly leasesUntilStop: Leases = new Set();
  readonly leasesUntilCleanup: Leases = new Set();
  readonly abort = new AbortController();
  /** Without logging of its own, a config's entries go to that of the thread. */
  readonly logs: { own?: LoggingApp } = {};
  readonly logRoute: () => LoggingApp;
  /** Whether a module reads what may change, so that a worker which starts later could differ. */
  readsAtLoad = false;
  storage?: Storage;
  phase: Phase = 'provisioning';

  constructor(
    { number, json, source, counters, parts }: ScopeSetup,
    threadLogging: () => LoggingApp,
  ) {
    this.number = number;
    this.tree = new ConfigTree(json);
    this.source = source;
    this.parts = parts;
    this.counters = counters ?? new Map();
    this.logRoute = routeLogs(this.logs, threadLogging);
    setMaxListeners(0, this.abort.signal);
  }

  /** Where a lease that is taken now belongs. */
  get leases(): Leases {
    return this.leasesOf(this.phase);
  }

  leasesOf(phase: Phase): Leases {
    return phase === 'running' ? this.leasesUntilStop : this.leasesUntilCleanup;
  }
}
