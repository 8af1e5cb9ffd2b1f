import { setTimeout as sleep } from 'node:timers/promises';
import {
  ConfigError,
  type BuildInfo,
  type Config,
  type Context,
  type Host,
  type HostWatcher,
  type LoggingApp,
  type MaybePromise,
  type PassedSocket,
} from '../sdk/index.ts';
import type { Build } from './build.ts';
import { configText } from './config/tree.ts';
import { withUnknownModules } from './config/unknown-modules.ts';
import { defaultDirectories, markNewFolders } from './directories.ts';
import { Registry } from './registry.ts';
import { Supervisor } from './supervisor.ts';
import { TaskQueue } from './task-queue.ts';

export interface ServerOptions {
  /** By default they follow the environment, which a command may still change with an env file. */
  readonly directories?: Host['directories'];
  /** Takes the log entries while no config's logging runs. Standard error by default. */
  readonly logging?: LoggingApp;
  /** Says that the process is another program's, whose heap the server must not tune. */
  readonly isGuest?: boolean;
}

/** How long a process that has been replaced goes on for its tunnels, and how often it looks. */
const LINGER = { mostMs: 3600_000, checkMs: 50 };

type NextConfig = Config | ((current: Config | undefined) => MaybePromise<Config>);

/** A server, as its main thread sees it. Several can live in one process. */
export class Server implements Host {
  readonly build: BuildInfo;
  predecessorsGone = Promise.resolve();
  readonly #registry: Registry;
  readonly #supervisor: Supervisor;
  readonly #directories: Host['directories'] | undefined;
  readonly #stopped = Promise.withResolvers<void>();
  readonly #watchers: HostWatcher[] = [];
  /** Loads, upgrades and the stop. The supervisor has a queue too, in which it also replaces workers. */
  readonly #changes = new TaskQueue();
  #expectsConfig = false;
  #current?: Config;
  #stopping?: Promise<void>;
  #isReplaced = false;

  constructor(build: Build, options: ServerOptions = {}) {
    this.build = { version: build.version, lock: build.lock };
    this.#registry = new Registry(build);
    this.#directories = options.directories;
    this.#supervisor = new Supervisor(this, build, options.logging, options.isGuest);
    // The causes are in the log, so nobody has to listen.
    this.stopped.catch(() => undefined);
  }

  get modules() {
    return this.#registry.modules;
  }

  get namespaces() {
    return this.#registry.namespaces;
  }

  get knownPlugins() {
    return this.#registry.knownPlugins;
  }

  get directories() {
    return this.#directories ?? defaultDirectories();
  }

  get stopped(): Promise<void> {
    return this.#stopped.promise;
  }

  get log() {
    return this.#supervisor.thread.log;
  }

  hintFor(...asked: Parameters<Host['hintFor']>): string | undefined {
    return this.#registry.hintFor(...asked);
  }

  current(): Config | undefined {
    return this.#current;
  }

  adapt(adapter: string, text: string, file: string, { allowCode = false } = {}): Promise<Config> {
    if (this.#expectsConfig) this.#supervisor.startEarly();
    this.#expectsConfig = false;
    const id = `adapters.${adapter}`;
    if (!this.modules.has(id)) {
      const error = new ConfigError(`unknown config adapter "${adapter}"`, {
        hint: this.hintFor(id),
      });
      return Promise.reject(error);
    }
    return this.withoutConfig(async (ctx) => {
      const loaded = await ctx.loadMap('adapters', { [adapter]: {} });
      if (loaded.get(adapter)?.runsCode && !allowCode) {
        throw new ConfigError(`a ${adapter} config is code, so it is read only from a local file`, {
          hint: 'use "tsddy reload", or send the JSON that "tsddy adapt" prints',
        });
      }
      const adapted = await this.#supervisor.whileLoading(text, async () =>
        loaded.get(adapter)?.adapt(text, file),
      );
      if (!adapted) throw new ConfigError(`the adapter "${adapter}" returned no config`);
      return { ...adapted, file, adapter };
    });
  }

  watch(watcher: HostWatcher): void {
    this.#watchers.push(watcher);
  }

  load(next: NextConfig, { force = false } = {}): Promise<void> {
    const load = this.#load(next, force);
    for (const watcher of this.#watchers) watcher.loading?.(load);
    return load;
  }

  async #load(next: NextConfig, force: boolean): Promise<void> {
    const supervisor = this.#supervisor;
    const started = await this.#inTurn(async () => {
      this.#checkInCharge();
      const config = typeof next === 'function' ? await next(this.#current) : next;
      // An editor that is saving leaves such a file for a moment, and it must not end every site.
      if (config.empty && this.#current && config !== this.#current) {
        throw new ConfigError('the config is empty', { hint: 'to unload every site, use {}' });
      }
      const text = configText(config.json);
      const changed = force || text !== supervisor.active?.text;
      const before = this.#current;
      if (!before) markNewFolders(this.directories);
      if (changed) await this.#swap(text, config);
      this.#current = config;
      // Where only an `@id` differs nothing restarts, but those who save the config must hear of it.
      return changed || JSON.stringify(before?.json) !== JSON.stringify(config.json);
    });
    if (started) await supervisor.active?.generation.root.events.emit('started');
  }

  #inTurn<T>(change: () => Promise<T>): Promise<T> {
    return this.#changes.run(() => this.#supervisor.inTurn(change));
  }

  #checkInCharge(): void {
    if (this.#isReplaced) throw new Error('an upgrade has moved the server to another process');
    if (this.#stopping) throw new Error('the server is stopping');
  }

  async #swap(text: string, config: Config): Promise<void> {
    const { metrics } = this.#supervisor.thread;
    const gauge = (name: string, help: string) =>
      metrics.declare('gauge', { name: `caddy_config_last_reload_${name}`, help }).with();
    const successful = gauge('successful', 'Whether the last load of a config succeeded.');
    await this.#supervisor.swap(text, config).catch((error: unknown) => {
      successful.set(0);
      throw withUnknownModules(error, config, this);
    });
    successful.set(1);
    gauge('success_timestamp_seconds', 'When a config was last loaded.').set(Date.now() / 1000);
  }

  async inspect<T>(config: Config, use: (ctx: Context) => MaybePromise<T>): Promise<T> {
    const generation = this.#supervisor.prepare(configText(config.json), config);
    try {
      await generation.provision().catch((error: unknown) => {
        throw withUnknownModules(error, config, this);
      });
      return await use(generation.root);
    } finally {
      await generation.cleanup();
    }
  }

  /** Lends a context in which modules can be loaded on their own, as commands and adapters are. */
  async withoutConfig<T>(use: (ctx: Context) => MaybePromise<T>): Promise<T> {
    const generation = this.#supervisor.prepare('{}');
    try {
      return await use(generation.root);
    } finally {
      await generation.cleanup();
    }
  }

  whilePaused<T>(thread: number, work: () => Promise<T>): Promise<T> {
    const worker = this.#supervisor.workers.all.find(({ index }) => index === thread);
    return worker ? worker.whilePaused(work) : work();
  }

  async handOver(start: (sockets: readonly PassedSocket[]) => Promise<void>): Promise<void> {
    const supervisor = this.#supervisor;
    await this.#changes.run(async () => {
      this.#checkInCharge();
      // This may take long, so workers are started and replaced meanwhile.
      await supervisor.listeners.handOver(start);
      this.#isReplaced = true;
      await supervisor.inTurn(async () =>
        supervisor.active?.generation.root.events.emit('replaced'),
      );
    });
    void this.#linger();
  }

  async #linger(): Promise<void> {
    const end = performance.now() + LINGER.mostMs;
    const isNeeded = () => !this.#stopping && this.#supervisor.listeners.hasConnections;
    while (isNeeded() && performance.now() < end) await sleep(LINGER.checkMs);
    await this.stop();
  }

  takeOver(...[sockets, { granted, gone }]: Parameters<Host['takeOver']>): Promise<void> {
    this.predecessorsGone = gone;
    return this.#supervisor.listeners.takeOver(sockets, granted);
  }

  stop(): Promise<void> {
    const supervisor = this.#supervisor;
    const shutDown = async () => {
      await supervisor.active?.generation.root.events.emit(
        'stopping',
        this.#isReplaced ? { replaced: true } : {},
      );
      if (!(await supervisor.shutDown())) throw new Error('a module failed to stop or clean up');
    };
    if (!this.#stopping) for (const watcher of this.#watchers) watcher.stopping?.();
    const { resolve, reject } = this.#stopped;
    return (this.#stopping ??= this.#inTurn(shutDown).then(resolve, reject));
  }

  /**
   * Says that the next config to be adapted is going to be loaded, so a worker can start meanwhile.
   * Before that it cannot, since an env file may still change the folders that it is given.
   */
  expectConfig(): void {
    this.#expectsConfig = true;
  }

  /** From now on, errors that escape a module on the main thread are logged and end nothing. */
  logEscapedErrors(): void {
    this.#supervisor.thread.logEscapedErrors();
  }
}
