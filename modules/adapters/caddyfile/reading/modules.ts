import type { ModuleConfig, RegisteredModule } from '../../../../sdk/index.ts';
import { isObject, own, put } from '../json.ts';
import type { Line } from './line.ts';
import { readValue } from './schema-options.ts';

/** Reads a line in the form that a module has where a parent names it. */
function readConfig(line: Line, namespace: string, name: string, previous?: unknown): unknown {
  const { host } = line.scope.adaptation;
  const id = `${namespace}.${name}`;
  const module = host.modules.get(id);
  if (!module) {
    const kind = namespace === 'http.matchers' ? `matcher "${name}"` : `module ${id}`;
    line.skip(`unknown ${kind}`, host.hintFor(id));
    return {};
  }
  const syntax =
    module.caddyfile.find((each) => !each.directive && !Object(each).option) ??
    module.caddyfile.find((each) => each.directive === name && 'parse' in each);
  const config = line.guard(() =>
    syntax && 'parse' in syntax
      ? line.scope.adaptation.readBy(module, () => syntax.parse(line, previous))
      : readPlain(line, module, previous),
  );
  line.finish();
  return line.mark(config);
}

/** A module that declares no syntax is read by its schema. */
function readPlain(line: Line, { schema }: RegisteredModule, previous: unknown): unknown {
  if (schema.type === undefined) return previous ?? {};
  return readValue(line, schema, previous);
}

/** A module's config with the property that names it, such as `handler`. */
export function withKey(line: Line, key: string, name: string, config: unknown): ModuleConfig {
  const named = { [key]: name, ...(isObject(config) ? config : {}) };
  return line.mark(line.scope.adaptation.locations.carry(config, named));
}

export function readModule(line: Line, namespace: string, name: string): ModuleConfig {
  const config = readConfig(line, namespace, name);
  const key = line.scope.adaptation.host.namespaces.get(namespace)?.key;
  return key ? withKey(line, key, name, config) : { [name]: config };
}

/** Adds the module `name`, which the rest of the line configures, to a map of modules. */
function readInto(line: Line, namespace: string, name: string, into: ModuleConfig): void {
  put(into, name, readConfig(line, namespace, name, own(into, name)));
  line.scope.adaptation.locations.markProperty(into, name, line.source);
}

export function readModuleMap(
  line: Line,
  namespace: string,
  into: ModuleConfig,
  matcherName?: string,
): ModuleConfig {
  for (const each of line.remaining > 0 ? [line.shift()] : line.block()) {
    each.matcherName = matcherName;
    // Text in quotes is short for an expression, unless it is the name of a matcher.
    const isShort =
      namespace === 'http.matchers' &&
      each.peek(-1)?.quote &&
      !line.scope.adaptation.host.modules.has(`${namespace}.${each.name}`);
    if (isShort) readInto(each.unshift(), namespace, 'expression', into);
    else readInto(each, namespace, each.name, into);
  }
  return line.mark(into);
}
