// Loading ends at the first fault. Someone who comes from Caddy wants to hear of every missing
// plugin at once, so a refused config is searched for the rest, by the schemas of its modules.
import {
  ConfigError,
  field,
  programName,
  type Config,
  type ConfigPath,
  type Host,
  type Schema,
} from '../../sdk/index.ts';
import { isObject } from './tree.ts';

/** A module that a config names, with its own config and where that stands. */
type Mention = [id: string, config: unknown, path: ConfigPath];

const entriesOf = (value: unknown) =>
  isObject(value) ? Object.entries(value).filter(([key]) => key !== '@id') : [];

export function unknownModule(id: string, path: ConfigPath, host: Host): ConfigError {
  const hint =
    host.hintFor(id) ?? `see "${programName()} list-modules", or add a plugin with tsbuild`;
  return new ConfigError(`unknown module ${id}`, { path, hint });
}

function* childrenOf(
  schema: Schema,
  value: unknown,
  path: ConfigPath,
  host: Host,
): Generator<Mention> {
  const { 'x-module': one, 'x-module-map': many, items, properties = {} } = schema;
  if (one) {
    const name: unknown = Object(value)[host.namespaces.get(one)?.key ?? ''];
    if (typeof name === 'string') yield [`${one}.${name}`, value, path];
    return;
  }
  if (items && Array.isArray(value)) {
    for (const [index, item] of value.entries())
      yield* childrenOf(items, item, [...path, index], host);
  }
  for (const [key, member] of entriesOf(value)) {
    const inner = Object.hasOwn(properties, key) ? properties[key] : schema.additionalProperties;
    if (many) yield [`${many}.${key}`, member, [...path, key]];
    else if (typeof inner === 'object') yield* childrenOf(inner, member, [...path, key], host);
  }
  for (const choice of schema.anyOf ?? schema.oneOf ?? [])
    yield* childrenOf(choice, value, path, host);
}

function* topLevelOf(json: unknown, host: Host): Generator<Mention> {
  for (const [key, value] of entriesOf(json)) {
    if (key === 'admin' || key === 'logging') yield [key, value, [key]];
    if (key === 'storage') yield* childrenOf(field.module(key, ''), value, [key], host);
    if (key !== 'apps') continue;
    for (const [app, config] of entriesOf(value))
      yield [app.replace(/^caddy\./, ''), config, [key, app]];
  }
}

function* unknownAmong(mentions: Iterable<Mention>, host: Host): Generator<ConfigError> {
  for (const [id, config, path] of mentions) {
    const schema = host.modules.get(id)?.schema;
    if (schema) yield* unknownAmong(childrenOf(schema, config, path, host), host);
    else yield unknownModule(id, path, host);
  }
}

const MOST_REPORTED = 1000;

/** Adds to the error that has refused a config the other modules that this build lacks. */
export function withUnknownModules(error: unknown, config: Config, host: Host): unknown {
  if (!(error instanceof ConfigError) || error.others) return error;
  const others = unknownAmong(topLevelOf(config.json, host), host)
    .filter(({ message, path }) => `${message} ${path}` !== `${error.message} ${error.path}`)
    .take(MOST_REPORTED)
    .toArray();
  for (const other of others) other.source = config.locate?.(other.path ?? []);
  if (others.length > 0) error.others = others;
  return error;
}
