import type { Socket } from 'node:net';
import type { ConfigError, ConfigPath } from './errors.ts';
import type { Events } from './events.ts';
import type { Host } from './host.ts';
import type { Logger } from './logging.ts';
import type { Metrics } from './metrics.ts';
import type { MaybePromise } from './module.ts';
import type { Apps, Namespaces } from './namespaces.ts';
import type { DatagramListener, NetworkAddress } from './network.ts';
import type { PlaceholderOptions, PlaceholderScope, Template } from './placeholders.ts';
import type { ModuleConfig } from './schema.ts';
import type { Storage } from './storage.ts';
import type { Counters, EveryThread, Remote, ThreadInfo } from './threads.ts';

/** What an app offers: its entry in `Apps`, if it has one. */
export type AppOf<Id extends string> = Id extends keyof Apps ? Apps[Id] : unknown;

/** A module instance's link to the rest of the server, for one config on one thread. */
export interface Context {
  /** The ID of the module. */
  readonly id: string;
  /** Where the module's config stands in the whole config. */
  readonly path: ConfigPath;
  /** The JSON of that whole config. It must not be changed. */
  readonly wholeConfig: unknown;
  /** A logger named after the module. What workers log before `activate` is dropped as a repeat. */
  readonly log: Logger;
  /** The configured storage. Write to it from `start` on. */
  readonly storage: Storage;
  /** Emits events as this module, and listens to those of all. */
  readonly events: Events;
  /** Declares Prometheus metrics. */
  readonly metrics: Metrics;
  /** The build, its folders, and control over the running config. */
  readonly host: Host;
  /** The thread that this instance runs on. */
  readonly thread: ThreadInfo;
  /** Aborts when this config is stopped, replaced or refused. */
  readonly signal: AbortSignal;

  /**
   * Loads a child module that is named by the namespace's key. Only while provisioning. The core
   * starts, stops and cleans up the child.
   */
  load<N extends keyof Namespaces>(namespace: N, config: ModuleConfig): Promise<Namespaces[N]>;
  /** Loads a list of child modules, in order. */
  loadAll<N extends keyof Namespaces>(
    namespace: N,
    configs: readonly ModuleConfig[] | undefined,
  ): Promise<Namespaces[N][]>;
  /** Loads child modules that are written as a map from name to config. */
  loadMap<N extends keyof Namespaces>(
    namespace: N,
    configs: ModuleConfig | undefined,
  ): Promise<Map<string, Namespaces[N]>>;
  /**
   * Provisions a part of this module's config that may never be needed, such as one site of many.
   * The main thread calls `provision` at once, so a mistake refuses the config. If the config is
   * large and every module that it loaded is `deferrable`, a worker calls it only on `load`. Read the
   * part, and load its modules, only through the arguments of `provision`.
   */
  defer<Part extends object, T>(
    part: Part,
    provision: (part: Part, ctx: Context) => Promise<T>,
  ): Promise<{ readonly value: T } | { load(): Promise<T> }>;
  /** An app, provisioned with an empty config if the config does not mention it. */
  app<Id extends string>(id: Id): Promise<AppOf<Id>>;
  /** An app, if the config mentions it or another module has already loaded it. */
  optionalApp<Id extends string>(id: Id): Promise<AppOf<Id> | undefined>;

  /** Compiles text with `{placeholders}`. Pass only text from the config, never from a client. */
  placeholders(text: string, options?: PlaceholderOptions): Template;
  /** The placeholders that need no request: `env.*`, `file.*`, `system.*` and `time.*`. */
  readonly globals: PlaceholderScope;

  /** An error to throw for a bad config. `path` leads from this module's config to the value. */
  error(message: string, ...path: ConfigPath): ConfigError;
  /** Logs, once, that something in the config is outdated or has no effect, and where it stands. */
  warn(message: string, ...path: ConfigPath): void;

  /**
   * A resource of this thread that outlives reloads. All that ask for one key get one value, and
   * `dispose` runs when the last of them is gone. A lease taken while provisioning ends at
   * `cleanup`; a later one ends at `stop`. A rejected promise is not kept. All modules of a package
   * share its keys. The value outlives `ctx`, so it may keep `ctx.log` but nothing else of it.
   */
  pool<T>(key: string, create: () => T, dispose?: (value: Awaited<T>) => MaybePromise<void>): T;

  /**
   * Numbers in memory that all threads share, for the hot path. They start at zero, and keep their
   * values over a reload while the new config asks for the same key and length. All modules of a
   * package share its keys.
   */
  counters(key: string, length: number): Promise<Counters>;

  /**
   * One object for this module instance, which lives on the main thread and is called from any.
   * Declare it while provisioning. `create` runs on the main thread only, and the object's own
   * `Lifecycle` steps are run there. To keep state over a reload, take it from `pool` in `create`.
   */
  singleton<T extends object>(name: string, create: () => T): Remote<T>;

  /**
   * The way back from a singleton: every thread offers its own `local`, and a call reaches all of
   * them, the main thread first. Declare it while provisioning.
   */
  everyThread<T extends object>(name: string, local: T): EveryThread<T>;

  /**
   * Accepts TCP or Unix connections on one address while this config is active. Call it in `start`,
   * on every thread, or on the main thread alone to serve there; each connection goes to one thread.
   * The port stays open over a reload. Sockets arrive unread and allow half-open use. Resolves to
   * the address that was bound.
   */
  listen(address: NetworkAddress, onConnection: (socket: Socket) => void): Promise<NetworkAddress>;

  /**
   * Binds a UDP address, or takes over an inherited socket (`fdgram/3`). Call it in `start`, on the
   * main thread alone. The socket stays open over a reload. If it has been duplicated, it stays
   * open until this config has drained.
   */
  listenForDatagrams(address: NetworkAddress): Promise<DatagramListener>;
}
