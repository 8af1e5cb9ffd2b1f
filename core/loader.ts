import { instancePerContainerCachingFactory } from 'tsyringe';
import {
  ConfigError,
  type Lifecycle,
  type LoggingApp,
  type ModuleConfig,
  type Schema,
} from '../sdk/index.ts';
import { LIFECYCLE, traced } from './blame.ts';
import { applyDefaults } from './config/defaults.ts';
import { rootSchema, type RootConfig } from './config/root.ts';
import { ConfigTree, isObject } from './config/tree.ts';
import { findViolation } from './config/validation.ts';
import { ModuleContext, type Origin } from './context.ts';
import type { Generation } from './generation.ts';
import { namespaceOf } from './registry.ts';

export const STORAGE = Symbol('storage');

/** Modules that are configured at the top level, and that every config has. */
const TOP_LEVEL = ['logging', 'admin'];

/** Turns the configs of one generation into instances. */
export class Loader {
  readonly #generation: Generation;
  /** While provisioning: the configs that were searched, and how often each name was given. */
  readonly #trees = new Map<unknown, ConfigTree>();
  readonly #names = new Map<string, number>();

  constructor(generation: Generation) {
    this.#generation = generation;
  }

  get #root(): RootConfig {
    // `loadRoot` checks it before anything reads it.
    return this.#generation.tree.root as RootConfig;
  }

  /** Loads all that the config names, and returns its logging. */
  async loadRoot(): Promise<LoggingApp | undefined> {
    const { root, services, thread } = this.#generation;
    await this.#check(rootSchema, this.#root, root);
    const wanted = (id: string) => id in this.#root || thread.host.modules.has(id);

    const logging = wanted('logging') ? await root.app('logging') : undefined;
    if (this.#root.storage || wanted('storage.file_system')) {
      const storage = await root.load('storage', this.#root.storage ?? { module: 'file_system' });
      services.register(STORAGE, { useValue: storage });
    }
    for (const key of Object.keys(this.#root.apps ?? {})) {
      const id = key.replace(/^caddy\./, '');
      if (TOP_LEVEL.includes(id) || namespaceOf(id)) {
        throw root.error(`"${key}" is not an app`, 'apps', key);
      }
      await root.app(id);
    }
    if (wanted('admin')) await root.app('admin');
    return logging;
  }

  /** An app, loaded on first use. With `optional`, only one that is configured or already loaded. */
  async app(id: string, asker: ModuleContext, optional: boolean): Promise<unknown> {
    const { services } = this.#generation;
    const token = `app:${id}`;
    const chain = asker.ancestry();
    if (chain.includes(id)) {
      throw asker.error(`apps need each other in a circle: ${[...chain, id].join(' > ')}`);
    }
    if (!services.isRegistered(token)) {
      const apps = this.#root.apps ?? {};
      const key = [id, `caddy.${id}`].find((each) => Object.hasOwn(apps, each));
      const path = TOP_LEVEL.includes(id) ? [id] : ['apps', key ?? id];
      const config: unknown = path.reduce((at, step) => Object(at)[step], Object(this.#root));
      if (optional && config === undefined) return undefined;
      const useFactory = instancePerContainerCachingFactory(() =>
        this.load(id, config ?? {}, asker, { path }),
      );
      services.register(token, { useFactory });
    }
    return services.resolve(token);
  }

  /** Loads a module whose name stands in its own config, under the namespace's key. */
  async loadKeyed(namespace: string, written: ModuleConfig, parent: ModuleContext) {
    const { thread } = this.#generation;
    const key = thread.host.namespaces.get(namespace)?.key;
    if (!key) throw parent.error(`the namespace ${namespace} is unknown or has no key`);
    const origin = { within: written };
    const { [key]: name, ...config } = isObject(written) ? written : {};
    if (typeof name === 'string') return this.load(`${namespace}.${name}`, config, parent, origin);
    const message = `the field "${key}" is required here, to name a module of ${namespace}`;
    throw parent.placed(new ConfigError(message, { path: parent.pathOfChild(origin) }));
  }

  async load(id: string, config: unknown, parent: ModuleContext, origin: Origin) {
    const generation = this.#generation;
    const { host } = generation.thread;
    if (generation.phase !== 'provisioning') {
      throw parent.error(`cannot load ${id} now; load modules and apps while provisioning`);
    }
    const module = host.modules.get(id);
    if (!module) {
      const hint = host.hintFor(id) ?? 'see "tsddy list-modules", or add a plugin with tsbuild';
      throw parent.placed(
        new ConfigError(`unknown module ${id}`, { path: parent.pathOfChild(origin), hint }),
      );
    }
    await generation.thread.pace.pause();
    const ctx = new ModuleContext(generation, module, parent, origin, config);
    try {
      const given = config === null && module.schema.type === 'object' ? {} : config;
      await this.#check(module.schema, given, ctx);
      const methods = host.namespaces.get(namespaceOf(id))?.methods ?? [];
      const instance = await traced(module, methods, () =>
        ctx.step('provision', () => module.provision(given, ctx)),
      );
      if (!isObject(instance)) throw new Error('provision must return an object');
      // Most instances have no steps, and then nothing needs to keep their context.
      if (id === 'logging' || LIFECYCLE.some((step) => step in instance))
        generation.adopt(instance, ctx);
      checkMethods(instance, methods);
      const { validate }: Lifecycle = instance;
      if (validate) await ctx.step('validate', () => validate.call(instance));
      return instance;
    } catch (error) {
      throw ctx.placed(error);
    }
  }

  /** Where a value stands in the config of one module. */
  pathIn(config: unknown, value: unknown) {
    return this.#trees.getOrInsertComputed(config, () => new ConfigTree(config)).pathOf(value);
  }

  /** The name, with a number if it was given before. */
  unique(name: string): string {
    const count = this.#names.get(name) ?? 0;
    this.#names.set(name, count + 1);
    return `${name} ${count}`;
  }

  forgetNames(): void {
    this.#trees.clear();
    this.#names.clear();
  }

  async #check(schema: Schema, config: unknown, ctx: ModuleContext): Promise<void> {
    applyDefaults(schema, config);
    // Workers get only configs that the main thread has accepted.
    if (!this.#generation.thread.info.isMain) return;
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
