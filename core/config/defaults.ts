import type { Schema } from '../../sdk/index.ts';
import { isObject } from './tree.ts';

const allowsNull = ({ type }: Schema) => type === undefined || [type].flat().includes('null');

/**
 * Fills in a schema's defaults, in place. As in Caddy, a property that is null counts as absent.
 * This is apart from validation because every thread needs it and only the main thread validates.
 */
export function applyDefaults(schema: Schema, value: unknown): void {
  const { items, properties = {}, additionalProperties: others } = schema;
  if (Array.isArray(value) && items) for (const item of value) applyDefaults(items, item);
  if (!isObject(value)) return;
  for (const name in properties) {
    const property = properties[name] ?? {};
    if (value[name] === null && !allowsNull(property)) delete value[name];
    if (value[name] === undefined) {
      if (property.default === undefined) continue;
      value[name] = structuredClone(property.default);
    }
    applyDefaults(property, value[name]);
  }
  if (typeof others !== 'object') return;
  for (const name in value) {
    if (!Object.hasOwn(properties, name)) applyDefaults(others, value[name]);
  }
}
