import type { Socket } from 'node:net';
import {
  ConfigError,
  formatAddress,
  messageOf,
  type AppOf,
  type ConfigPath,
  type Context,
  type Counters,
  type Events,
  type EveryThread,
  type Lifecycle,
  type Logger,
  type MaybePromise,
  type Metrics,
  type ModuleConfig,
  type Namespaces,
  type NetworkAddress,
  type RegisteredModule,
  type Remote,
  type Storage,
} from '../sdk/index.ts';
import { withDeadline } from './deadline.ts';
import { DatagramSocket } from './listeners/datagrams.ts';
import { RoutedLogger } from './logger.ts';
import { compilePlaceholders, globalPlaceholders } from './placeholders.ts';
import type { Phase, Scope } from './scope.ts';
import type { Thread } from './thread.ts';
import { SharedCounters } from './threads/counters.ts';
import { methodProxy } from './threads/rpc.ts';

/** Where a module's config stands: at a known path, or as an object of the config or a member of one. */
export type Origin =
  | { readonly path: ConfigPath }
  | { readonly within: unknown; readonly name?: string };

/** A part of a config that went through `defer`. Provisioned late, it has a phase of its own for a while. */
export interface Part {
  phase?: Phase;
}

/** What may be done with an instance and its children. Each allows what those before it allow. */
export const Freedom = { none: 0, deferrable: 1, shareable: 2 } as const;

export type Provision<Config, T> = (config: Config, ctx: Context) => Promise<T>;
export type Deferred<T> = { readonly value: T } | { load(): Promise<T> };

/** What a context asks of whatever turns configs into instances. */
export interface ModuleLoader {
  load(id: string, config: unknown, parent: ModuleContext, origin: Origin): Promise<unknown>;
  /** Loads a module whose name stands in its own config, under the namespace's key. */
  loadKeyed(namespace: string, written: ModuleConfig, parent: ModuleContext): Promise<unknown>;
  /** An app, loaded on first use. With `optional`, only one that is configured or already loaded. */
  app(id: string, asker: ModuleContext, optional: boolean): Promise<unknown>;
  defer<Config, T>(
    config: Config,
    provision: Provision<Config, T>,
    owner: ModuleContext,
  ): Promise<Deferred<T>>;
  /** Takes a singleton through the lifecycle, as a child of the module that has declared it. */
  adoptSingleton(instance: Lifecycle, ctx: ModuleContext): void;
  /** Where a value stands in the config of one module. */
  pathIn(config: unknown, value: unknown): ConfigPath | undefined;
  /** The name, with a number if it was given before. */
  unique(name: string): string;
}

/** What all contexts of one config on one thread stand on. */
export interface ContextServices {
  readonly thread: Thread;
  readonly scope: Scope;
  readonly loader: ModuleLoader;
}

/**
 * The `ctx` of one module instance, or of a whole config where there is no module. The casts of
 * loaded modules rest on the loader, which checks each instance against its namespace.
 */
export class ModuleContext implements Context {
  readonly #services: ContextServices;
  readonly #module: RegisteredModule | undefined;
  readonly #parent: ModuleContext | undefined;
  readonly #origin: Origin;
  readonly #config: unknown;
  #part: Part | undefined;
  #freedom: number = Freedom.shareable;
  #log?: Logger;

  private constructor(
    services: ContextServices,
    module: RegisteredModule | undefined,
    parent: ModuleContext | undefined,
    origin: Origin,
    config: unknown,
  ) {
    this.#services = services;
    this.#module = module;
    this.#parent = parent;
    this.#origin = origin;
    this.#config = config;
    this.#part = parent && parent.#part;
  }

  /** The context of a whole config. */
  static root(services: ContextServices): ModuleContext {
    const config = services.scope.tree.root;
    return new ModuleContext(services, undefined, undefined, { path: [] }, config);
  }

  /** The context of a module that this one loads. */
  child(module: RegisteredModule, origin: Origin, config: unknown): ModuleContext {
    return new ModuleContext(this.#services, module, this, origin, config);
  }

  /** The context in which this module provisions a part of its config. */
  forPart(part: Part, origin: Origin, config: unknown): ModuleContext {
    const ctx = new ModuleContext(this.#services, this.#module, this, origin, config);
    ctx.#part = part;
    return ctx;
  }

  get globals() {
    return globalPlaceholders;
  }

  get placeholders() {
    return compilePlaceholders;
  }

  get phase(): Phase {
    return this.#part?.phase ?? this.#services.scope.phase;
  }

  get freedom(): number {
    return this.#freedom;
  }

  /** Whether a plugin has loaded this module, and so may read its config as a part of its own. */
  get isBelowPlugin(): boolean {
    const parent = this.#parent;
    return !!parent && (parent.#module?.standard === false || parent.isBelowPlugin);
  }

  /** Allows this instance, and those that it is part of, no more than `freedom`. */
  restrict(freedom: number): void {
    if (this.#freedom <= freedom) return;
    this.#freedom = freedom;
    this.#parent?.restrict(freedom);
  }

  get id(): string {
    return this.#module?.id ?? '';
  }

  get path(): ConfigPath {
    return this.#parent?.pathOfChild(this.#origin) ?? [];
  }

  get wholeConfig(): unknown {
    return this.#services.scope.tree.root;
  }

  get log(): Logger {
    return (this.#log ??= new RoutedLogger(this.#services.scope.logRoute, this.id));
  }

  get host() {
    return this.#services.thread.host;
  }

  get thread() {
    return this.#services.thread.info;
  }

  get signal(): AbortSignal {
    return this.#services.scope.abort.signal;
  }

  get storage(): Storage {
    const { storage } = this.#services.scope;
    if (!storage) throw this.error('no storage is available here');
    return storage;
  }

  get events(): Events {
    const { thread, scope } = this.#services;
    return {
      on: (name, listener) => scope.events.on(name, listener, this.log),
      emit: (name, data) =>
        thread.main.emit(scope.number, this.id, name, data).catch((error: unknown) => {
          this.log.error('an event could not be sent', { event: name, error });
          return { aborted: false };
        }),
    };
  }

  get metrics(): Metrics {
    const { thread, scope } = this.#services;
    return {
      counter: (options) => thread.metrics.declare('counter', options),
      gauge: (options) => thread.metrics.declare('gauge', options),
      histogram: (options) => thread.metrics.declare('histogram', options),
      beforeCollect: (update) => void scope.metricUpdates.push(update),
      collect: () => thread.main.collectMetrics(),
    };
  }

  async load<N extends keyof Namespaces>(namespace: N, config: ModuleConfig) {
    const instance: unknown = await this.#services.loader.loadKeyed(namespace, config, this);
    return instance as Namespaces[N];
  }

  async loadAll<N extends keyof Namespaces>(namespace: N, configs: readonly ModuleConfig[] = []) {
    const instances = [];
    for (const config of configs) instances.push(await this.load(namespace, config));
    return instances;
  }

  async loadMap<N extends keyof Namespaces>(namespace: N, configs: ModuleConfig = {}) {
    const { loader } = this.#services;
    const instances = new Map<string, Namespaces[N]>();
    for (const [name, config] of Object.entries(configs)) {
      const origin = { within: configs, name };
      const instance: unknown = await loader.load(`${namespace}.${name}`, config, this, origin);
      instances.set(name, instance as Namespaces[N]);
    }
    return instances;
  }

  defer<Config extends object, T>(part: Config, provision: Provision<Config, T>) {
    return this.#services.loader.defer(part, provision, this);
  }

  async app<Id extends string>(id: Id) {
    return (await this.#services.loader.app(id, this, false)) as AppOf<Id>;
  }

  async optionalApp<Id extends string>(id: Id) {
    return (await this.#services.loader.app(id, this, true)) as AppOf<Id> | undefined;
  }

  error(message: string, ...path: ConfigPath): ConfigError {
    return this.placed(new ConfigError(message, { path: [...this.path, ...path] }));
  }

  warn(message: string, ...path: ConfigPath): void {
    // Each place that deserves the warning is to get it.
    this.restrict(Freedom.deferrable);
    if (!this.thread.isMain) return;
    const { source, path: full = [] } = this.error(message, ...path);
    const place = source
      ? { file: source.file, line: source.line }
      : { path: `/${full.join('/')}` };
    this.log.warn(message, place);
  }

  pool<T>(key: string, create: () => T, dispose?: (value: Awaited<T>) => MaybePromise<void>): T {
    const { thread, scope } = this.#services;
    const leases = scope.leasesOf(this.phase);
    return thread.pool.lease(leases, `${this.#module?.package} ${key}`, create, dispose);
  }

  async counters(key: string, length: number): Promise<Counters> {
    const { thread, scope } = this.#services;
    const name = `${this.#module?.package} ${length} ${key}`;
    const memory =
      scope.counters.get(name) ?? (await thread.main.counters(scope.number, name, length));
    return new SharedCounters(memory, thread.info.index);
  }

  singleton<T extends object>(name: string, create: () => T): Remote<T> {
    const { thread, scope } = this.#services;
    const { number } = scope;
    const key = this.#declare(name, thread.info.isMain ? () => this.#adopted(create()) : undefined);
    return methodProxy((method, args) => thread.main.callSingleton(number, key, method, args));
  }

  everyThread<T extends object>(name: string, local: T): EveryThread<T> {
    const { thread, scope } = this.#services;
    const { number } = scope;
    const key = this.#declare(name, () => local);
    return methodProxy((method, args) => thread.main.callEveryThread(number, key, method, args));
  }

  async listen(address: NetworkAddress, onConnection: (socket: Socket) => void) {
    const { thread, scope } = this.#services;
    const { number, listeners, phase } = scope;
    const key = formatAddress(address);
    if (phase !== 'running') throw this.error(`cannot listen on ${key} now; listen in start`);
    if (listeners.has(key)) throw this.error(`this config listens on ${key} twice`);
    listeners.set(key, onConnection);
    const bound = await thread.main.listen(number, address, !thread.info.isMain);
    if (thread.active === scope) thread.acceptor?.refresh();
    return bound;
  }

  async listenForDatagrams(address: NetworkAddress) {
    const { thread, scope } = this.#services;
    const { log, pool } = thread;
    const key = formatAddress(address);
    const cannot = (reason: string) => this.error(`cannot listen on ${key} ${reason}`);
    if (scope.phase !== 'running') throw cannot('now; listen in start');
    if (!thread.info.isMain) throw cannot('on a worker; datagrams arrive on the main thread');
    if (scope.datagramAddresses.has(key)) throw this.error(`this config listens on ${key} twice`);
    scope.datagramAddresses.add(key);
    const open = DatagramSocket.open.bind(undefined, address, log);
    const name = `datagrams ${key}`;
    const socket = await pool.lease(scope.leasesUntilStop, name, open, DatagramSocket.close);
    // A copy keeps the port taken, so a later config must be able to find the socket.
    const keep = () => void (socket.isDuplicated && pool.retain(scope.leasesUntilCleanup, name));
    pool.lease(scope.leasesUntilStop, `${name} of ${scope.number}`, () => socket, keep);
    return socket;
  }

  /** Calls a step of this module's lifecycle. That of a plugin may not take for ever. */
  step<T>(name: string, call: () => T): T | Promise<Awaited<T>> {
    return this.#module?.standard === false ? withDeadline(name, call(), this.log) : call();
  }

  /** A config that this module has made up stands where the module does. */
  pathOfChild(origin: Origin): ConfigPath {
    if ('path' in origin) return origin.path;
    const path = this.#nearbyPath(origin.within) ?? this.#services.scope.tree.pathOf(origin.within);
    return path?.concat(origin.name ?? []) ?? this.path;
  }

  /** The IDs of the modules that led to this one, outermost first, and its own. */
  ancestry(): string[] {
    const parent = this.#parent;
    if (!parent) return [];
    return this.#part === parent.#part ? [...parent.ancestry(), this.id] : parent.ancestry();
  }

  /** `error` as a `ConfigError` that names this module and its place, unless it has a nearer one. */
  placed(error: unknown): ConfigError {
    const placed =
      error instanceof ConfigError ? error : new ConfigError(messageOf(error), { cause: error });
    placed.module ??= this.#module?.id;
    placed.path ??= this.path;
    placed.source ??= this.#services.scope.source?.locate?.(placed.path);
    return placed;
  }

  #adopted(instance: object): object {
    this.#services.loader.adoptSingleton(instance, this);
    return instance;
  }

  /**
   * The path of a value, if it is in this module's config, that in its parent's, and so on. This is
   * the rule, and spares a search of the whole config, which would hold a worker up.
   */
  #nearbyPath(value: unknown): ConfigPath | undefined {
    const [origin, parent] = [this.#origin, this.#parent];
    const steps = this.#services.loader.pathIn(this.#config, value);
    if (!steps || 'path' in origin) return steps && [...this.path, ...steps];
    return (parent && parent.#nearbyPath(origin.within))?.concat(origin.name ?? [], steps);
  }

  /** Like `path`, but it never takes that search. */
  #address(): string {
    const [origin, parent] = [this.#origin, this.#parent];
    if ('path' in origin || !parent) return this.id;
    const steps = this.#services.loader.pathIn(parent.#config, origin.within) ?? [];
    return `${parent.#address()}/${steps.join('/')} ${this.id}`;
  }

  /** Registers an object under a key that is the same on every thread. */
  #declare(name: string, create: (() => object) | undefined): string {
    const { scope, loader } = this.#services;
    if (scope.phase !== 'provisioning') throw this.error(`declare "${name}" while provisioning`);
    this.restrict(Freedom.none);
    // Modules that a parent made up share an address, and are told apart by their order.
    const key = loader.unique(`${this.#address()} ${name}`);
    if (create) scope.callables.set(key, create());
    return key;
  }
}
