import { LRUCache } from 'lru-cache';
import {
  ConfigError,
  type Lifecycle,
  type LoggingApp,
  type ModuleConfig,
  type Schema,
} from '../sdk/index.ts';
import { LIFECYCLE, traced } from './blame.ts';
import { applyDefaults } from './config/defaults.ts';
import { isStub, unpackPart } from './config/parcel.ts';
import { rootSchema, type RootConfig } from './config/root.ts';
import { ConfigTree, isObject } from './config/tree.ts';
import { unknownModule } from './config/unknown-modules.ts';
import { findViolation } from './config/validation.ts';
import {
  Freedom,
  type Deferred,
  type ModuleContext,
  type ModuleLoader,
  type Origin,
  type Part,
  type Provision,
} from './context.ts';
import { namespaceOf } from './registry.ts';
import type { Scope } from './scope.ts';
import type { Thread } from './thread.ts';

/** Modules that are configured at the top level, and that every config has. */
const TOP_LEVEL = ['logging', 'admin'];

/** The configs of the stateless instances that are remembered have this many characters together. */
const MOST_SHARED = 128 * 1024;

/** An instance that has lifecycle steps. */
export interface Member {
  readonly instance: Lifecycle;
  readonly ctx: ModuleContext;
}

/** Turns the configs of one generation into instances. */
export class Loader implements ModuleLoader {
  /** Children come before their parent. */
  readonly members: Member[] = [];
  /** Runs the provisioning of a deferred part, and takes what it loads into the lifecycle. */
  admit?: <T>(part: Part, provision: () => Promise<T>) => Promise<T>;
  /** Singletons whose `validate` has yet to run. */
  readonly #unvalidated = new Set<Member>();
  readonly #thread: Thread;
  readonly #scope: Scope;
  readonly #apps = new Map<string, Promise<unknown>>();
  /** Stateless instances, by their ID and config. */
  readonly #shared = new LRUCache<string, object>({
    maxSize: MOST_SHARED,
    sizeCalculation: (_, key) => key.length,
  });
  /** While provisioning: the configs that were searched, and how often each name was given. */
  readonly #trees = new Map<unknown, ConfigTree>();
  readonly #names = new Map<string, number>();

  constructor(thread: Thread, scope: Scope) {
    this.#thread = thread;
    this.#scope = scope;
  }

  get #root(): RootConfig {
    // `loadRoot` checks it before anything reads it.
    return this.#scope.tree.root as RootConfig;
  }

  /** Loads all that the config names, and returns its logging. */
  async loadRoot(root: ModuleContext): Promise<LoggingApp | undefined> {
    await this.#check(rootSchema, this.#root, root);
    const wanted = (id: string) => id in this.#root || this.#thread.host.modules.has(id);

    const logging = wanted('logging') ? await root.app('logging') : undefined;
    if (this.#root.storage || wanted('storage.file_system')) {
      const storage = await root.load('storage', this.#root.storage ?? { module: 'file_system' });
      this.#scope.storage = storage;
    }
    for (const key of Object.keys(this.#root.apps ?? {})) {
      const id = key.replace(/^caddy\./, '');
      if (TOP_LEVEL.includes(id) || namespaceOf(id)) {
        throw root.error(`"${key}" is not an app`, 'apps', key);
      }
      await root.app(id);
    }
    if (wanted('admin')) await root.app('admin');
    // These were declared in a deferred part, or by an app that another module has called.
    await this.#validateSingletons();
    return logging;
  }

  async app(id: string, asker: ModuleContext, optional: boolean): Promise<unknown> {
    const chain = asker.ancestry();
    if (chain.includes(id)) {
      throw asker.error(`apps need each other in a circle: ${[...chain, id].join(' > ')}`);
    }
    if (!this.#apps.has(id)) {
      const apps = this.#root.apps ?? {};
      const key = [id, `caddy.${id}`].find((each) => Object.hasOwn(apps, each));
      const path = TOP_LEVEL.includes(id) ? [id] : ['apps', key ?? id];
      const config = this.#scope.tree.at(path);
      if (optional && config === undefined) return undefined;
      this.#apps.set(id, this.load(id, config ?? {}, asker, { path }));
    }
    return this.#apps.get(id);
  }

  async loadKeyed(namespace: string, written: ModuleConfig, parent: ModuleContext) {
    const key = this.#thread.host.namespaces.get(namespace)?.key;
    if (!key) throw parent.error(`the namespace ${namespace} is unknown or has no key`);
    const origin = { within: written };
    const { [key]: name, ...config } = isObject(written) ? written : {};
    if (typeof name === 'string') return this.load(`${namespace}.${name}`, config, parent, origin);
    const message = `the field "${key}" is required here, to name a module of ${namespace}`;
    throw parent.placed(new ConfigError(message, { path: parent.pathOfChild(origin) }));
  }

  async load(id: string, config: unknown, parent: ModuleContext, origin: Origin) {
    const { host, pace } = this.#thread;
    if (parent.phase !== 'provisioning') {
      throw parent.error(`cannot load ${id} now; load modules and apps while provisioning`);
    }
    const module = host.modules.get(id);
    if (!module) throw parent.placed(unknownModule(id, parent.pathOfChild(origin), host));
    const key = module.stateless && `${id} ${JSON.stringify(config)}`;
    const equal = key && this.#shared.get(key);
    if (equal) return equal;
    await pace.pause();
    const ctx = parent.child(module, origin, config);
    try {
      const given = config === null && module.schema.type === 'object' ? {} : config;
      await this.#check(module.schema, given, ctx);
      const { stateless, deferrable = stateless } = module;
      const mayDefer = typeof deferrable === 'function' ? deferrable(given) : deferrable;
      ctx.restrict(!mayDefer ? Freedom.none : stateless ? Freedom.shareable : Freedom.deferrable);
      if (mayDefer === false) this.#scope.readsAtLoad = true;
      const methods = host.namespaces.get(namespaceOf(id))?.methods ?? [];
      const instance = await traced(module, methods, () =>
        ctx.step('provision', () => module.provision(given, ctx)),
      );
      if (!isObject(instance)) throw new Error('provision must return an object');
      // Most instances have no steps, and then nothing needs to keep their context.
      if (id === 'logging' || LIFECYCLE.some((step) => step in instance))
        this.#adopt(instance, ctx);
      checkMethods(instance, methods);
      if (this.#unvalidated.size > 0) await this.#validateSingletons(ctx);
      const { validate }: Lifecycle = instance;
      if (validate) await ctx.step('validate', () => validate.call(instance));
      if (key && ctx.freedom === Freedom.shareable) this.#shared.set(key, instance);
      return instance;
    } catch (error) {
      throw ctx.placed(error);
    }
  }

  async defer<Config, T>(
    config: Config,
    provision: Provision<Config, T>,
    owner: ModuleContext,
  ): Promise<Deferred<T>> {
    const { parts, deferrable, tree } = this.#scope;
    const { admit } = this;
    owner.restrict(Freedom.deferrable);
    if (parts && admit && isStub(config)) {
      let loading: Promise<T> | undefined;
      const load = () => {
        const part = {};
        const [path, whole] = unpackPart(config, parts);
        // It is what the main thread has given to the same function.
        return admit(part, () => provision(whole as Config, owner.forPart(part, { path }, whole)));
      };
      return { load: () => (loading ??= load()) };
    }
    const ctx = owner.forPart({}, { within: config }, config);
    const value = await provision(config, ctx);
    if (deferrable && ctx.freedom !== Freedom.none && !owner.isBelowPlugin) {
      const { path } = ctx;
      // What a module has made up has no place in the config, from which it could be cut.
      if (tree.at(path) === config) deferrable.push(path);
    }
    return { value };
  }

  adoptSingleton(instance: Lifecycle, ctx: ModuleContext): void {
    this.#adopt(instance, ctx);
    if (instance.validate) this.#unvalidated.add({ instance, ctx });
  }

  pathIn(config: unknown, value: unknown) {
    return this.#trees.getOrInsertComputed(config, () => new ConfigTree(config)).pathOf(value);
  }

  unique(name: string): string {
    const count = this.#names.get(name) ?? 0;
    this.#names.set(name, count + 1);
    return `${name} ${count}`;
  }

  forgetNames(): void {
    this.#trees.clear();
    this.#names.clear();
  }

  /** Adds an instance, after its children, to those that go through the lifecycle. */
  #adopt(instance: Lifecycle, ctx: ModuleContext): void {
    ctx.restrict(Freedom.deferrable);
    this.members.push({ instance, ctx });
  }

  /** Those of one module, or else all that are left. */
  async #validateSingletons(owner?: ModuleContext): Promise<void> {
    for (const member of this.#unvalidated) {
      const { instance, ctx } = member;
      if (owner && ctx !== owner) continue;
      this.#unvalidated.delete(member);
      try {
        await ctx.step('validate', () => instance.validate?.());
      } catch (error) {
        throw ctx.placed(error);
      }
    }
  }

  async #check(schema: Schema, config: unknown, ctx: ModuleContext): Promise<void> {
    applyDefaults(schema, config);
    // Workers get only configs that the main thread has accepted.
    if (!this.#thread.info.isMain) return;
    const violation = await findViolation(schema, config);
    if (!violation) return;
    violation.path = [...ctx.path, ...(violation.path ?? [])];
    throw ctx.placed(violation);
  }
}

function checkMethods(instance: object, methods: readonly string[]): void {
  const missing = methods.find((method) => typeof Reflect.get(instance, method) !== 'function');
  if (missing) throw new Error(`provision must return an object with the method ${missing}`);
}
