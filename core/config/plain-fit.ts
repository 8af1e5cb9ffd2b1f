// Loading ajv and compiling the schemas of a small config would be a third of the start-up time. So
// the common keywords are tried here first, and ajv is asked only about what does not plainly fit.
import { messageOf, parseDuration, type Schema } from '../../sdk/index.ts';
import { isObject } from './tree.ts';

export function durationProblem(text: string): string | undefined {
  try {
    parseDuration(text);
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

function hasType(type: string, value: unknown): boolean {
  if (type === 'integer') return Number.isInteger(value);
  if (type === 'array') return Array.isArray(value);
  if (type === 'object') return isObject(value);
  return type === 'null' ? value === null : typeof value === type;
}

function membersFit({ properties = {}, additionalProperties = true }: Schema, value: unknown) {
  if (!isObject(value)) return true;
  return Object.keys(value).every((name) => {
    const schema = Object.hasOwn(properties, name) ? properties[name] : additionalProperties;
    return plainlyFits(schema ?? false, value[name]);
  });
}

/** Whether the value surely satisfies one keyword of the schema. */
function satisfies(schema: Schema, keyword: string, value: unknown): boolean {
  switch (keyword) {
    case 'type':
      return typeof schema.type === 'string'
        ? hasType(schema.type, value)
        : !!schema.type?.some((type) => hasType(type, value));
    case 'properties':
      return membersFit(schema, value);
    case 'additionalProperties':
      return 'properties' in schema || membersFit(schema, value);
    case 'required':
      return !isObject(value) || !!schema.required?.every((name) => Object.hasOwn(value, name));
    case 'items':
      return (
        !Array.isArray(value) || value.every((item) => plainlyFits(schema.items ?? true, item))
      );
    case 'anyOf':
      return !!schema.anyOf?.some((each) => plainlyFits(each, value));
    case 'enum':
      return !!schema.enum?.includes(value);
    case 'format':
      return schema.format !== 'duration' || typeof value !== 'string' || !durationProblem(value);
    case 'pattern':
      return typeof value !== 'string' || new RegExp(String(schema.pattern), 'u').test(value);
    case 'minimum':
      return typeof value !== 'number' || value >= Number(schema.minimum);
    case 'maximum':
      return typeof value !== 'number' || value <= Number(schema.maximum);
    case 'minItems':
      return !Array.isArray(value) || value.length >= Number(schema.minItems);
    default:
      return keyword === 'description' || keyword === 'default' || keyword.startsWith('x-');
  }
}

/** True only if the value fits the schema. False if it does not, or if that takes more to tell. */
export function plainlyFits(schema: Schema | boolean, value: unknown): boolean {
  if (typeof schema === 'boolean') return schema;
  return Object.keys(schema).every((keyword) => satisfies(schema, keyword, value));
}
