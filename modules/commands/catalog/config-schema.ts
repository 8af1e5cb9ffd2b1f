// Joins the schemas of all modules into one plain JSON Schema, which needs none of our keywords.
import { field, type Host, type Namespace, type Schema } from '../../../sdk/index.ts';
import { nameOf, namespaceOf } from './module-facts.ts';

const DURATION = '^[+-]?(0|(([0-9]+([.][0-9]*)?|[.][0-9]+)(ns|us|µs|μs|ms|s|m|h|d))+)$';
const ID: Schema = { type: ['string', 'number'], description: 'A name for the /id/ admin route.' };
const NOT_APPS = ['admin', 'cli', 'logging'];

const ref = (name: string) => ({ $ref: `#/definitions/${name}` });

const mapValues = (schemas: Schema['properties'] = {}, change: (schema: Schema) => Schema) =>
  Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, change(schema)]));

/** As in Caddy, a property that is null counts as absent. */
function orNull(schema: Schema): Schema {
  const { type, enum: words, description } = schema;
  if (!type || schema.allOf || schema.anyOf || schema.oneOf || 'const' in schema) {
    return { description, anyOf: [schema, { type: 'null' }] };
  }
  const types = [...new Set([type, 'null' as const].flat())];
  return { ...schema, type: types, ...(words && { enum: [...new Set([...words, null])] }) };
}

/** `extra` are properties that the core takes away before a module sees its config. */
function plain(schema: Schema, extra: Schema['properties'] = {}): Schema {
  const { format, items, properties, additionalProperties: others, anyOf, oneOf } = schema;
  const child = schema['x-module'] ? `${schema['x-module']}.one` : undefined;
  const children = schema['x-module-map'] ? `${schema['x-module-map']}.map` : child;
  if (children) return { description: schema.description, allOf: [ref(`namespace.${children}`)] };
  const kept = Object.entries(schema).filter(
    ([word]) => word !== 'format' && !word.startsWith('x-'),
  );
  const property = (each: Schema) => orNull(plain(each));
  return {
    ...Object.fromEntries(kept),
    ...(format === 'duration' && { pattern: DURATION }),
    ...(items && { items: plain(items) }),
    ...(typeof others === 'object' && { additionalProperties: plain(others) }),
    ...((properties || others !== undefined) && {
      properties: { ...mapValues(properties, property), ...extra, '@id': ID },
      required: schema.required?.filter((name) => properties?.[name]?.default === undefined),
    }),
    ...(anyOf && { anyOf: anyOf.map((choice) => plain(choice, extra)) }),
    ...(oneOf && { oneOf: oneOf.map((choice) => plain(choice, extra)) }),
  };
}

const byName = (ids: string[]) => Object.fromEntries(ids.map((id) => [nameOf(id), ref(id)]));

const closed = (properties: Schema['properties']): Schema => ({
  type: 'object',
  properties: { ...properties, '@id': ID },
  additionalProperties: false,
});

/** One of a namespace's modules, chosen by the value of its key. */
function oneModule({ key = 'module', description }: Namespace, ids: string[]): Schema {
  if (ids.length === 0) return { not: {} };
  return {
    type: 'object',
    required: [key],
    properties: { [key]: { description, enum: ids.map(nameOf) } },
    allOf: ids.map((id) => ({
      if: { properties: { [key]: { const: nameOf(id) } }, required: [key] },
      // oxlint-disable-next-line unicorn/no-thenable -- a keyword of JSON Schema
      then: ref(id),
    })),
  };
}

/** The JSON Schema (draft 7) of every config that this build's modules could accept. */
export function configSchema({ modules, namespaces }: Host): Schema {
  const idsIn = (name: string) => [...modules.keys()].filter((id) => namespaceOf(id) === name);
  const definitions: Record<string, Schema> = {};
  for (const { id, schema, description } of modules.values()) {
    const key = namespaces.get(namespaceOf(id))?.key;
    const converted = plain(schema, key ? { [key]: { const: nameOf(id) } } : {});
    definitions[id] = {
      ...(schema.type === 'object' ? orNull(converted) : converted),
      description,
    };
  }
  for (const [name, namespace] of namespaces) {
    definitions[`namespace.${name}.one`] = oneModule(namespace, idsIn(name));
    definitions[`namespace.${name}.map`] = closed(byName(idsIn(name)));
  }

  const apps = idsIn('').filter((id) => !NOT_APPS.includes(id));
  const prefixed = Object.fromEntries(apps.map((id) => [`caddy.${id}`, ref(id)]));
  const root = closed({
    $schema: field.string('Where an editor finds this schema.'),
    ...byName(['admin', 'logging'].filter((id) => modules.has(id))),
    storage: orNull(plain(field.module('storage', 'Where certificates and keys are kept.'))),
    workers: {
      ...field.integer('Threads that serve. One per core, up to 8.'),
      minimum: 0,
      maximum: 64,
    },
    apps: orNull(closed({ ...byName(apps), ...prefixed })),
  });
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'tsddy config',
    ...root,
    definitions: reachable(root, definitions),
  };
}

/** Leaves out what no config can name, such as commands. An unknown namespace holds no module. */
function reachable(root: Schema, all: Record<string, Schema>): Record<string, Schema> {
  const found = new Map<string, Schema>();
  const queue = [root];
  for (const schema of queue) {
    for (const [, name = ''] of JSON.stringify(schema).matchAll(/"#\/definitions\/([^"]+)"/g)) {
      if (found.has(name)) continue;
      const definition = all[name] ?? { not: {} };
      found.set(name, definition);
      queue.push(definition);
    }
  }
  return Object.fromEntries([...found].sort(([a], [b]) => (a < b ? -1 : 1)));
}
