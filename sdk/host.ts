import type { Context } from './context.ts';
import type { ConfigPath, SourcePosition } from './errors.ts';
import type { MaybePromise, Module, Namespace } from './module.ts';

/** A whole config as Caddy's JSON, with what is known of where it came from. */
export interface Config {
  readonly json: unknown;
  /** The file it was read from. */
  readonly file?: string;
  /** The name of the adapter that made it. */
  readonly adapter?: string;
  /** All the files that it was made from. With them, `--watch` adapts again only when one has changed. */
  readonly inputs?: readonly string[];
  /** What the adapter had to say about it. */
  readonly warnings?: readonly { message: string; source?: SourcePosition }[];
  /**
   * Set by an adapter whose text held nothing but blanks and comments. A server may start with such
   * a config, but refuses it in place of one that runs.
   */
  readonly empty?: boolean;
  /** The line that produced the value at `path`, or the nearest value around it. */
  locate?(path: ConfigPath): SourcePosition | undefined;
}

/** A module of this build, and the package that it came from. */
export interface RegisteredModule extends Module {
  readonly package: string;
  readonly version: string;
  /** Whether it is part of every build that does not leave it out. */
  readonly standard: boolean;
}

/** A plugin that is not necessarily in this build, so that errors can point to it. */
export interface KnownPlugin {
  readonly package: string;
  readonly modules: readonly string[];
  /** Its Caddyfile directives and global options. */
  readonly directives: readonly string[];
}

/** A well-known plugin of Caddy. It is written in Go and cannot run here, so errors name it. */
export interface GoPlugin {
  /** Its import path, without a major version or a package below it. */
  readonly path: string;
  /** Its module IDs, without the prefix `caddy.`. One that ends in `.*` stands for all below it. */
  readonly modules: readonly string[];
  /** Its Caddyfile directives and global options. */
  readonly directives?: readonly string[];
  /** The package that takes its configs, or `built in`. Absent if there is none. */
  readonly counterpart?: string;
}

/** How this server was built. */
export interface BuildInfo {
  /** The version of tsddy. */
  readonly version: string;
  /** The text of the `modules.lock` that it was built with. Absent when run from source. */
  readonly lock?: string;
}

/** Hears of what the server is about to do, whoever has asked for it. */
export interface HostWatcher {
  /** `load` settles when the config has been taken or refused. */
  loading?(load: Promise<unknown>): void;
  /** Called once, before the work in flight is waited for. */
  stopping?(): void;
}

/** A listening socket that one process of a server passes to the next in an upgrade. */
export interface PassedSocket {
  readonly fd: number;
  readonly network: 'tcp' | 'udp' | 'unix';
  /** An IP address, `*` for all, or a path. */
  readonly host: string;
  readonly port: number;
  /** The address of the config, where that left the port to the system. */
  readonly address?: string;
}

/** The server as a whole. The methods work on the main thread only. */
export interface Host {
  readonly build: BuildInfo;
  /** Every module of this build, by ID, in sorted order. */
  readonly modules: ReadonlyMap<string, RegisteredModule>;
  readonly namespaces: ReadonlyMap<string, Namespace>;
  readonly knownPlugins: readonly KnownPlugin[];
  /** `data` holds certificates and keys; `config` holds the autosaved config. */
  readonly directories: {
    readonly data: string;
    readonly config: string;
    /** Caddy's folders, where they hold what its user may expect this server to use. Never write there. */
    readonly caddy?: { readonly data?: string; readonly config?: string };
  };

  /**
   * What to try for something that this build lacks. For a module ID, the default, that is a near name
   * or the plugin that has it. For a directive or global option it is the plugin. For a package it is
   * the counterpart, if the name is that of a Go plugin.
   */
  hintFor(name: string, kind?: 'module' | 'directive' | 'package'): string | undefined;
  /**
   * Turns text into a config with the module `adapters.<adapter>`. One that runs the text as code is
   * refused without `allowCode`, which is only for what the operator has named on this machine.
   */
  adapt(
    adapter: string,
    text: string,
    file: string,
    options?: { allowCode?: boolean },
  ): Promise<Config>;
  /** The active config. */
  current(): Config | undefined;
  /**
   * Switches to a config on all threads, or rejects and changes nothing. Loads run one at a time;
   * pass a function to derive the config from the active one with nothing in between. A config
   * that equals the active one is not loaded again unless `force` is set.
   */
  load(
    config: Config | ((current: Config | undefined) => MaybePromise<Config>),
    options?: { force?: boolean },
  ): Promise<void>;
  /** Provisions a config without starting it, lets `use` look at it, and cleans it up. */
  inspect<T>(config: Config, use: (ctx: Context) => MaybePromise<T>): Promise<T>;
  /**
   * Runs `work` that blocks a worker on purpose, as a heap snapshot does. Meanwhile that worker is
   * replaced after five minutes of silence, instead of ten seconds.
   */
  whilePaused<T>(thread: number, work: () => Promise<T>): Promise<T>;
  /** Adds a watcher for the rest of the server's life. Events, unlike this, end with their config. */
  watch(watcher: HostWatcher): void;
  /**
   * The old process's part in an upgrade, as `cli.serve` plays it. No config is loaded while `start`
   * runs. If that resolves, another process serves on the sockets: this one stops accepting, emits
   * `replaced`, refuses all configs, and stops when its connections have ended.
   */
  handOver(start: (sockets: readonly PassedSocket[]) => Promise<void>): Promise<void>;
  /**
   * The new process's part, before its first load. The sockets are only borrowed until `granted`
   * resolves, and `gone` becomes `predecessorsGone`.
   */
  takeOver(
    sockets: readonly PassedSocket[],
    when: { granted: Promise<void>; gone: Promise<void> },
  ): Promise<void>;
  /**
   * After an upgrade the old process runs on for its open connections. This resolves when no such
   * process is left, so wait for it before you take what only one can have. Main thread only.
   */
  readonly predecessorsGone: Promise<void>;
  /** Stops the active config, waits for the work in flight, and ends the workers. */
  stop(): Promise<void>;
  /** Settles when `stop` has finished, whoever called it. Rejects if a module failed to stop. */
  readonly stopped: Promise<void>;
}
