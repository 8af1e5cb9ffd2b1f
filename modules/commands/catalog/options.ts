import type { Schema } from '../../../sdk/index.ts';

/** One option of a module, as `describe` and the reference list it. */
export interface Option {
  /** With the options around it: `health_checks.active.uri`, `upstreams[].dial`. */
  readonly name: string;
  readonly type: string;
  readonly description: string;
}

const choicesOf = (schema: Schema) => schema.anyOf ?? schema.oneOf ?? [];

const valuesOf = ({ additionalProperties: values }: Schema) =>
  typeof values === 'object' ? values : undefined;

/** What a value must be, in a few words. */
export function typeText(schema: Schema): string {
  const words = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  const values = valuesOf(schema);
  if (words) return words.map((word) => JSON.stringify(word)).join(' or ');
  if (schema['x-module']) return `${schema['x-module']} module`;
  if (schema['x-module-map']) return `map of ${schema['x-module-map']} modules`;
  if (schema.format === 'duration' || schema.format === 'size') return schema.format;
  if (schema.items) return `list of ${typeText(schema.items)}`;
  if (values && !schema.properties) return `map of ${typeText(values)}`;
  return [schema.type ?? choicesOf(schema).map(typeText)].flat().join(' or ') || 'any';
}

function descriptionOf({ description = '', default: fallback }: Schema, required: boolean): string {
  if (required && !/required/i.test(description)) return `${description} Required.`;
  if (fallback === undefined || /default/i.test(description)) return description;
  return `${description} ${JSON.stringify(fallback)} by default.`;
}

/** The options of a schema at every depth, short of those of child modules. */
export function optionsOf(schema: Schema, around = ''): Option[] {
  const values = valuesOf(schema);
  const inside = (name: string) => (around ? `${around}.${name}` : name);
  return [
    ...Object.entries(schema.properties ?? {}).flatMap(([key, property]) => {
      const description = descriptionOf(property, schema.required?.includes(key) ?? false);
      const name = inside(key);
      return [{ name, type: typeText(property), description }, ...optionsOf(property, name)];
    }),
    ...(schema.items ? optionsOf(schema.items, `${around}[]`) : []),
    ...(values ? optionsOf(values, inside('*')) : []),
    ...choicesOf(schema).flatMap((choice) => optionsOf(choice, around)),
  ];
}
