import type { Schema } from '../../sdk/index.ts';
import { isObject } from './tree.ts';

const allowsNull = ({ type }: Schema) => type === undefined || [type].flat().includes('null');

/** A schema has many properties and few defaults, and is applied to every site of a config. */
const defaulted = new WeakMap<Schema, [string, Schema][]>();
const withDefaults = ({ properties = {} }: Schema) =>
  Object.entries(properties).filter(([, property]) => property.default !== undefined);

/**
 * Fills in a schema's defaults, in place. As in Caddy, a property that is null counts as absent.
 * This is apart from validation because every thread needs it and only the main thread validates.
 */
export function applyDefaults(schema: Schema, value: unknown): void {
  const { items, properties, additionalProperties: others } = schema;
  if (Array.isArray(value) && items) for (const item of value) applyDefaults(items, item);
  if (!isObject(value)) return;
  for (const name in value) {
    const property = properties && Object.hasOwn(properties, name) ? properties[name] : undefined;
    if (property && value[name] === null && !allowsNull(property)) delete value[name];
    else if (property) applyDefaults(property, value[name]);
    else if (typeof others === 'object') applyDefaults(others, value[name]);
  }
  for (const [name, property] of defaulted.getOrInsertComputed(schema, withDefaults)) {
    if (value[name] === undefined)
      applyDefaults(property, (value[name] = structuredClone(property.default)));
  }
}
