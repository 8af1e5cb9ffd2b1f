// Writes the schemas of a build's modules as TypeScript types.
import type { Host, RegisteredModule, Schema } from '../../../sdk/index.ts';

const NOT_APPS = ['admin', 'cli', 'logging'];
const ID = `'@id'?: string | number;`;

const quoted = (text: string) => JSON.stringify(text);
const indented = (lines: readonly string[]) => lines.join('\n').replace(/^(?=.)/gm, '  ');
const block = (lines: readonly string[]) => `{\n${indented(lines)}\n}`;
const union = (types: readonly string[]) => [...new Set(types)].join(' | ') || 'never';
const namespaceOf = (id: string) => id.split('.').slice(0, -1).join('.');
const nameOf = (id: string) => id.slice(id.lastIndexOf('.') + 1);

function member(name: string, type: string, description?: string, isRequired = false): string {
  const comment = description ? `/** ${description.replaceAll('*/', '*\\/')} */\n` : '';
  return `${comment}${/^[a-z_]\w*$/i.test(name) ? name : quoted(name)}${isRequired ? '' : '?'}: ${type};`;
}

/** The declarations of `tsddy/config` for a build: `defineConfig`, and the types of all that a config can name. */
export function configDeclarations({
  modules,
  namespaces,
}: Pick<Host, 'modules' | 'namespaces'>): string {
  /** The namespaces that have been met, which grows while it is being written out. */
  const met = new Set<string>();
  const modulesIn = (namespace: string) =>
    [...modules.values()].filter(({ id }) => namespaceOf(id) === namespace);
  const byName = (list: RegisteredModule[]) =>
    list.map(({ id, description }) => member(nameOf(id), `Modules[${quoted(id)}]`, description));

  function objectType(schema: Schema, head: readonly string[]): string {
    const { properties = {}, required = [], additionalProperties: others = true } = schema;
    const members = Object.entries(properties).map(([name, each]) =>
      member(
        name,
        typeOf(each),
        each.description,
        required.includes(name) && each.default === undefined,
      ),
    );
    const isMap = typeof others === 'object' && members.length + head.length === 0;
    if (isMap) return `{ [key: string]: ${typeOf(others)} }`;
    return block([...head, ...members, others ? '[key: string]: unknown;' : ID]);
  }

  /** `head` are further members, such as the one that names a module. */
  function typeOf(schema: Schema, head: readonly string[] = []): string {
    const { 'x-module': one, 'x-module-map': several, items = {} } = schema;
    const namespace = one ?? several;
    if (namespace !== undefined) {
      met.add(namespace);
      return `${one === undefined ? 'ModuleMap' : 'OneModule'}[${quoted(namespace)}]`;
    }
    const values = 'const' in schema ? [schema.const] : schema.enum;
    if (values) return union(values.map((each) => JSON.stringify(each)));
    const choices = schema.anyOf ?? schema.oneOf;
    if (choices && !schema.properties)
      return union(choices.map((each) => typeOf({ type: schema.type, ...each }, head)));
    const types = [
      schema.type ?? (schema.properties || head.length > 0 ? 'object' : 'unknown'),
    ].flat();
    return union(
      types.map((type) => {
        if (type === 'object') return objectType(schema, head);
        if (type === 'array') return `ReadonlyArray<${typeOf(items)}>`;
        return type === 'integer' ? 'number' : type;
      }),
    );
  }

  function moduleType({ id, schema, description }: RegisteredModule): string {
    const key = namespaces.get(namespaceOf(id))?.key;
    const head = key ? [member(key, quoted(nameOf(id)), description, true)] : [];
    return member(id, typeOf(schema, head), description, true);
  }

  const topLevel = modulesIn('').filter(({ id }) => id !== 'cli');
  const apps = topLevel.filter(({ id }) => !NOT_APPS.includes(id));
  // The one app that Caddy, and so `adapt`, writes with a prefix.
  const caddyNames = modules.has('filesystems')
    ? [member('caddy.filesystems', "Modules['filesystems']")]
    : [];
  const root = block([
    ...byName(topLevel.filter((each) => !apps.includes(each))),
    member('storage', typeOf({ 'x-module': 'storage' }), 'Where certificates and keys are kept.'),
    member('workers', 'number', 'Threads that serve. One per core, up to 8.'),
    member('apps', block([...byName(apps), ...caddyNames])),
    ID,
  ]);
  const all = topLevel.map(moduleType);
  const [ones, maps]: [string[], string[]] = [[], []];
  for (const namespace of met) {
    const list = modulesIn(namespace);
    all.push(...list.map(moduleType));
    ones.push(member(namespace, union(list.map(({ id }) => `Modules[${quoted(id)}]`)), '', true));
    maps.push(member(namespace, block([...byName(list), ID]), '', true));
  }
  return `/** Gives its argument back, and has the editor and the type checker hold it to this build. */
export function defineConfig(config: Config): Config;
/** A whole config. */
export interface Config ${root}
/** One HTTP route. */
export type Route = NonNullable<Modules['http.handlers.subroute']['routes']>[number];
/** The config of each module, by its ID. */
export interface Modules ${block(all)}
/** By namespace, any one of its modules. */
export interface OneModule ${block(ones)}
/** By namespace, its modules under their names. */
export interface ModuleMap ${block(maps)}
`;
}

/** The same, as a file that works wherever it lies, whether or not the package is installed. */
export const ambientDeclarations = (host: Host): string =>
  `// Written by "tsddy types".\ndeclare module 'tsddy/config' ${block([configDeclarations(host).trimEnd()])}\n`;
