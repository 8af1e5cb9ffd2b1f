import {
  addUp,
  type ModuleConfig,
  type Schema,
  type Subdirectives,
} from '../../../../sdk/index.ts';
import { isObject, own, put } from '../json.ts';
import type { Line } from './line.ts';
import type { Readers } from './readers.ts';

const typesOf = (schema: Schema): readonly string[] =>
  schema.type ? [schema.type].flat() : (schema.anyOf ?? schema.oneOf ?? []).flatMap(typesOf);

function readScalar(line: Line, schema: Schema): unknown {
  if (schema.format === 'duration') return line.duration();
  if (schema.format === 'size') return line.size();
  const types = typesOf(schema);
  const words = schema.enum?.filter((word) => typeof word === 'string');
  if (words && words.length === schema.enum?.length) return line.choice(words);
  if (types.length === 0) return line.scalar('value');
  const isNumeric = types.includes('number') || types.includes('integer');
  if (types.includes('string')) {
    return isNumeric && /^-?\d+$/.test(line.peek()?.text ?? '')
      ? line.integer()
      : line.arg('value');
  }
  if (isNumeric) return types.includes('number') ? line.number() : line.integer();
  return ['true', 'on'].includes(line.choice(['true', 'false', 'on', 'off']));
}

const takesWholeLine = (schema: Schema) => ['object', 'array'].includes(String(schema.type));

function readList(line: Line, items: Schema): unknown[] {
  const namespace = items['x-module'];
  if (namespace && line.remaining === 0 && line.hasBlock) {
    return line.block().map((each) => each.module(namespace, each.name));
  }
  if (items.properties?.handle?.items?.['x-module'] === 'http.handlers') return line.routes();
  if (takesWholeLine(items)) return [line.mark(readValue(line, items, undefined))];
  const values = [readScalar(line, items)];
  while (line.remaining > 0) values.push(readScalar(line, items));
  return values;
}

function readMap(line: Line, values: Schema, map: ModuleConfig): ModuleConfig {
  for (const each of line.remaining > 0 || !line.hasBlock ? [line.shift('key')] : line.block()) {
    const key = each.name;
    put(map, key, readValue(each, values, own(map, key)));
    each.scope.adaptation.locations.markProperty(map, key, each.source);
  }
  return map;
}

/** Reads the rest of a line, and its block, as the schema's type says. */
export function readValue(line: Line, schema: Schema, previous: unknown): unknown {
  const object = isObject(previous) ? previous : {};
  if (schema['x-module']) return line.module(schema['x-module']);
  if (schema['x-module-map']) return line.moduleMap(schema['x-module-map'], object);
  if (schema.type === 'boolean' && line.remaining === 0) return true;
  if (schema.type === 'array') {
    const earlier = Array.isArray(previous) ? previous : [];
    return addUp(earlier, readList(line, schema.items ?? {}));
  }
  if (schema.type !== 'object') return readScalar(line, schema);
  const values = schema.additionalProperties;
  if (schema.properties || values === false) return line.fill(object, readersOf(schema, {}));
  return readMap(line, typeof values === 'object' ? values : {}, object);
}

/** Reads a line into the property that a path of names leads to. */
function readProperty(line: Line, config: ModuleConfig, schema: Schema, path: string[]): void {
  const [name = '', ...deeper] = path;
  const property = own(schema.properties ?? {}, name);
  if (!property) throw new Error(`the module's syntax names "${name}", which its schema lacks`);
  const previous = own(config, name);
  if (deeper.length === 0) {
    config[name] = readValue(line, property, previous);
    line.scope.adaptation.locations.markProperty(config, name, line.source);
    return;
  }
  readProperty(line, (config[name] = isObject(previous) ? previous : {}), property, deeper);
}

/** A reader for each property of a schema, and for each subdirective that differs from it. */
export function readersOf(
  schema: Schema,
  subdirectives: Subdirectives<ModuleConfig>,
): Readers<ModuleConfig> {
  const readers: Record<string, Readers<ModuleConfig>[string]> = {};
  for (const name of Object.keys(schema.properties ?? {})) {
    readers[name] = (line, config) => readProperty(line, config, schema, [name]);
  }
  for (const [name, how] of Object.entries(subdirectives)) {
    readers[name] =
      typeof how === 'string'
        ? (line, config) => readProperty(line, config, schema, how.split('.'))
        : how;
  }
  return readers;
}
