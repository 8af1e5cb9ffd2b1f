import type { CaddyfileSyntax } from './caddyfile.ts';
import type { CommandSyntax } from './command.ts';
import type { Context } from './context.ts';
import type { Apps, Namespaces } from './namespaces.ts';
import type { ConfigOf, Schema, WrittenConfigOf } from './schema.ts';

/** A value, or a promise of it. Return a promise only when there is something to wait for. */
export type MaybePromise<T> = T | Promise<T>;

/**
 * The steps in the life of a module instance, in order. All are optional. Every thread provisions
 * the config and runs every step, so work that must happen once belongs in `ctx.singleton`.
 * Only a module that declares itself `deferrable` or `stateless` may be provisioned later, or less often.
 */
export interface Lifecycle {
  /** Checks the instance right after `provision`. Throw to refuse the config. */
  validate?(): MaybePromise<void>;
  /**
   * The first step that may bind, write or call out; children start before their parent. The
   * previous config is still serving, and if any `start` throws it goes on doing so.
   */
  start?(): MaybePromise<void>;
  /** Everything has started on every thread and this config takes over. Must not throw. */
  activate?(): void;
  /** Takes no new work. Runs in reverse order, and only if `start` succeeded. */
  stop?(): MaybePromise<void>;
  /** Resolves when the work in flight is done. No instance is cleaned up before all have drained. */
  drain?(): MaybePromise<void>;
  /** Frees what `provision` took. Always runs, in reverse order, even if nothing started. */
  cleanup?(): MaybePromise<void>;
}

type NamespaceOf<Id extends string> = Id extends `${infer Head}.${infer Rest}`
  ? Rest extends `${string}.${string}`
    ? `${Head}.${NamespaceOf<Rest>}`
    : Head
  : '';

/** What the module with this ID must provide: its namespace's interface, or its app's. */
export type InstanceOf<Id extends string> = Lifecycle &
  (Id extends keyof Apps
    ? Apps[Id]
    : NamespaceOf<Id> extends keyof Namespaces
      ? Namespaces[NamespaceOf<Id>]
      : object);

/** What an author writes to make a module. */
export interface ModuleDefinition<Id extends string, S extends Schema, Instance = InstanceOf<Id>> {
  /** `<namespace>.<name>`, such as `http.handlers.stamp`. An ID without a dot is an app. */
  id: Id;
  /** One sentence, for `list-modules`, `describe` and the reference. */
  description: string;
  /** JSON Schema of the config: its type, its validation and its docs. See `field`. */
  schema: S;
  /** How the module is written in a Caddyfile. Without it, `line.options(schema)` reads it. */
  caddyfile?: CaddyfileSyntax<WrittenConfigOf<S>> | readonly CaddyfileSyntax<WrittenConfigOf<S>>[];
  /** For `commands.*` modules: how the command line is written. */
  command?: CommandSyntax;
  /**
   * Lets a worker put `provision` and `start` off until it needs the instance, which keeps a config
   * of many sites small. Say so only if neither reads a file, the environment or the network, so that
   * what worked on the main thread at load works the same later. A function decides for each config.
   * `false` says that they do read, so that no worker is started later than the load either.
   */
  deferrable?: boolean | ((config: ConfigOf<S>) => boolean);
  /**
   * Says that the module is `deferrable`, and that an instance remembers nothing from one call to the
   * next and does not depend on where its config stands. Equal configs may then share one instance.
   */
  stateless?: boolean;
  /** Makes an instance from a config that fits the schema. Must not bind, write or call out. */
  provision(config: ConfigOf<S>, ctx: Context): MaybePromise<Instance>;
}

/** A module of any kind, as a plugin lists it. */
export interface Module {
  readonly id: string;
  readonly description: string;
  readonly schema: Schema;
  /** Every form that the module has in a Caddyfile; empty if it declares none. */
  readonly caddyfile: readonly CaddyfileSyntax<unknown>[];
  readonly command?: CommandSyntax;
  readonly deferrable?: boolean | ((config: unknown) => boolean);
  readonly stateless?: boolean;
  provision(config: unknown, ctx: Context): MaybePromise<Lifecycle>;
}

/**
 * Defines a module. The schema types `config`, and the ID types what `provision` returns.
 * (`Instance` is only there to keep the literal types in what it returns.)
 */
export function defineModule<
  const Id extends string,
  const S extends Schema,
  const Instance extends InstanceOf<Id>,
>(definition: ModuleDefinition<Id, S, Instance>): Module {
  const erased: unknown = { ...definition, caddyfile: [definition.caddyfile ?? []].flat() };
  // The core checks every config against the schema before `provision` sees it.
  return erased as Module;
}

/** A kind of module. Add its interface to `Namespaces` to type the modules in it. */
export interface Namespace {
  /** Such as `layer4.handlers`. */
  readonly name: string;
  /** One sentence on what its modules do. */
  readonly description: string;
  /**
   * The JSON property that names the module, such as `handler`. Without one, modules of this
   * namespace are written as a map from name to config.
   */
  readonly key?: string;
  /** The methods that every instance must have. They are checked when it is loaded. */
  readonly methods: readonly string[];
}

/** The default export of a plugin package. */
export interface Plugin {
  readonly modules: readonly Module[];
  /** Namespaces that this plugin opens, for its own modules and those of other plugins. */
  readonly namespaces?: readonly Namespace[];
}

/** Defines a plugin. It is a plain value: nothing is registered until a build lists it. */
export function definePlugin(plugin: Plugin): Plugin {
  return plugin;
}
