import {
  ConfigError,
  didYouMean,
  type GoPlugin,
  type Host,
  type KnownPlugin,
  type Namespace,
  type RegisteredModule,
} from '../sdk/index.ts';
import type { Build, PluginEntry } from './build.ts';
import { goPackageHint, pluginHint } from './plugin-hints.ts';

const ID = /^[a-z0-9][\w-]*(\.[a-z0-9][\w-]*)*$/i;

/** The namespaces that the core itself loads from. */
const CORE_NAMESPACES: readonly Namespace[] = [
  { name: 'adapters', description: 'Turn other config formats into JSON.', methods: ['adapt'] },
  { name: 'commands', description: 'Subcommands of the command line.', methods: ['run'] },
  {
    name: 'storage',
    description: 'Keep certificates, keys and accounts.',
    key: 'module',
    methods: ['store', 'load', 'delete', 'stat', 'list', 'lock'],
  },
];

/** An ID without its last label; empty for an app. */
export const namespaceOf = (id: string): string => id.slice(0, Math.max(id.lastIndexOf('.'), 0));

const nameOf = (id: string): string => id.slice(id.lastIndexOf('.') + 1);

function checkShape({ plugin, package: name }: PluginEntry): void {
  if (!Array.isArray(plugin?.modules)) {
    throw new ConfigError(`${name} is not a tsddy plugin`, {
      hint: 'its default export must be definePlugin({ modules: [...] })',
    });
  }
  for (const module of plugin.modules) {
    if (typeof module?.id !== 'string' || !ID.test(module.id)) {
      throw new ConfigError(`${name} has a module with the ID ${JSON.stringify(module?.id)}`, {
        hint: 'an ID is words joined by dots, such as http.handlers.stamp',
      });
    }
    if (typeof module.provision !== 'function' || !module.schema || !module.caddyfile) {
      throw new ConfigError(`the module ${module.id} of ${name} is not complete`, {
        hint: 'make it with defineModule({ id, description, schema, provision })',
      });
    }
  }
}

/** The modules and namespaces of one build. */
export class Registry {
  readonly modules: ReadonlyMap<string, RegisteredModule>;
  readonly namespaces = new Map(CORE_NAMESPACES.map((each) => [each.name, each]));
  readonly #knownPlugins: Build['knownPlugins'];
  readonly #goPlugins: readonly GoPlugin[];

  constructor({ plugins, knownPlugins, goPlugins = [] }: Build) {
    const modules = new Map<string, RegisteredModule>();
    const namespaceOwners = new Map<string, string>();
    for (const entry of plugins) {
      checkShape(entry);
      const { plugin, standard = false, version } = entry;
      for (const module of plugin.modules) {
        const other = modules.get(module.id)?.package;
        if (other) throw duplicate(`the module ID ${module.id}`, other, entry.package);
        modules.set(module.id, { ...module, package: entry.package, version, standard });
      }
      for (const namespace of plugin.namespaces ?? []) {
        const { name } = namespace;
        const other = this.namespaces.has(name) && (namespaceOwners.get(name) ?? 'tsddy');
        if (other) throw duplicate(`the namespace ${name}`, other, entry.package);
        namespaceOwners.set(name, entry.package);
        this.namespaces.set(name, namespace);
      }
    }
    this.modules = new Map([...modules].sort(([a], [b]) => (a < b ? -1 : 1)));
    this.#knownPlugins = knownPlugins;
    this.#goPlugins = goPlugins;
  }

  get knownPlugins(): readonly KnownPlugin[] {
    return this.#knownPlugins?.() ?? [];
  }

  hintFor(...[name, kind]: Parameters<Host['hintFor']>): string | undefined {
    if (kind === 'package') return goPackageHint(name, this.#goPlugins);
    if (kind !== 'directive') return this.#hintForModule(name);
    const hasIt = ({ directives }: Pick<GoPlugin, 'directives'>) => directives?.includes(name);
    return pluginHint(this.knownPlugins.find(hasIt), this.#goPlugins.find(hasIt));
  }

  #hintForModule(id: string): string | undefined {
    const plugin = this.knownPlugins.find(({ modules }) => modules.includes(id));
    const original = this.#goPlugins.find(({ modules }) => modules.includes(id));
    const family = this.#goPlugins.find(({ modules }) =>
      modules.some((each) => each.endsWith('.*') && id.startsWith(each.slice(0, -1))),
    );
    if (plugin || original) return pluginHint(plugin, original ?? family);
    const siblings = [...this.modules.keys()].filter(
      (each) => namespaceOf(each) === namespaceOf(id),
    );
    return didYouMean(nameOf(id), siblings.map(nameOf)) ?? pluginHint(undefined, family);
  }
}

function duplicate(what: string, first: string, second: string): ConfigError {
  return new ConfigError(`${what} is defined by both ${first} and ${second}`, {
    hint: 'build with only one of them',
  });
}
