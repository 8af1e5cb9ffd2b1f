import type { ValueOf } from './schema-type.ts';

type TypeName = 'string' | 'integer' | 'number' | 'boolean' | 'null' | 'array' | 'object';

/**
 * A JSON Schema (draft 7). All its keywords validate; those listed here also give the config's type.
 * `field` writes the usual ones.
 */
export interface Schema {
  readonly type?: TypeName | readonly TypeName[];
  readonly description?: string;
  /** Filled in where the property is absent. */
  readonly default?: unknown;
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly items?: Schema;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
  readonly additionalProperties?: boolean | Schema;
  readonly anyOf?: readonly Schema[];
  readonly oneOf?: readonly Schema[];
  /** `duration` is checked but arrives unparsed, and `size` guides the Caddyfile. Others only document. */
  readonly format?: string;
  /** The value is a child module of this namespace. */
  readonly 'x-module'?: string;
  /** The value is a map from name to config of child modules of this namespace. */
  readonly 'x-module-map'?: string;
  readonly [keyword: string]: unknown;
}

/** The type of a config that fits the schema, with defaults filled in. */
export type ConfigOf<S extends Schema> = ValueOf<S, true>;

/** The type of a config as it is written, where what has a default may be left out. */
export type WrittenConfigOf<S extends Schema> = ValueOf<S, false>;

/** The JSON of a child module, which `ctx.load` checks against that module's own schema. */
export type ModuleConfig = Record<string, unknown>;

type Properties = Readonly<Record<string, Schema>>;

const list = <const S extends Schema>(items: S, description: string) =>
  ({ type: 'array', items, description }) as const;

const child = (namespace: string, description: string) =>
  ({ type: 'object', 'x-module': namespace, description }) as const;

const childMap = (namespace: string, description: string) =>
  ({ type: 'object', 'x-module-map': namespace, description }) as const;

function object<const P extends Properties, const Required extends keyof P & string = never>(
  properties: P,
  about: string | { description?: string; required: readonly Required[] } = '',
): {
  readonly type: 'object';
  readonly description?: string;
  readonly properties: P;
  readonly required: readonly NoInfer<Required>[];
  readonly additionalProperties: false;
} {
  const details = typeof about === 'string' ? { description: about, required: [] } : about;
  return { type: 'object', ...details, properties, additionalProperties: false };
}

const matcherSets = (description: string) =>
  list(childMap('http.matchers', 'Matchers that must all match.'), description);

const route = object({
  group: { type: 'string', description: 'Of the routes in one group, only the first match runs.' },
  match: matcherSets('The route applies if any set matches, or if there is none.'),
  handle: list(child('http.handlers', 'A handler.'), 'The handlers, in the order they run.'),
  terminal: { type: 'boolean', description: 'No later route runs after this one.' },
});

/**
 * Short ways to write the usual schemas. Each returns plain JSON Schema, so more can be added by
 * spreading: `{ ...field.integer('Tries.'), minimum: 1, default: 3 }`.
 */
export const field = {
  /** Text. */
  string: (description: string) => ({ type: 'string', description }) as const,
  /** A list of texts. */
  strings: (description: string) => list({ type: 'string' }, description),
  /** One of a few words. */
  choice: <const Words extends readonly string[]>(words: Words, description: string) =>
    ({ type: 'string', enum: words, description }) as const,
  /** True or false; in a Caddyfile, a word that stands alone. */
  boolean: (description: string) => ({ type: 'boolean', description }) as const,
  /** A whole number. */
  integer: (description: string) => ({ type: 'integer', description }) as const,
  /** Any number. */
  number: (description: string) => ({ type: 'number', description }) as const,
  /** Nanoseconds, or text such as `1m30s`. Read it with `parseDuration`. */
  duration: (description: string) =>
    ({ type: ['string', 'integer'], format: 'duration', description }) as const,
  /** A number of bytes; in a Caddyfile, text such as `10MB`. */
  size: (description: string) => ({ type: 'integer', format: 'size', description }) as const,
  /** A list of values of one schema. */
  list,
  /** An object with any keys and values of one schema. */
  map: <const S extends Schema>(values: S, description: string) =>
    ({ type: 'object', additionalProperties: values, description }) as const,
  /** An object with these properties and no others; then a description, or `{ required }`. */
  object,
  /** A child module that is named by its namespace's key. Load it with `ctx.load`. */
  module: child,
  /** A list of such child modules. Load them with `ctx.loadAll`. */
  modules: (namespace: string, description: string) => list(child(namespace, ''), description),
  /** Child modules as a map from name to config. Load them with `ctx.loadMap`. */
  moduleMap: childMap,
  /** Sets of request matchers. Load each with `ctx.loadMap('http.matchers', set)`. */
  matcherSets,
  /** One HTTP route. */
  route: (description: string) => ({ ...route, description }) as const,
  /** HTTP routes. Run them with `ctx.load('http.handlers', { handler: 'subroute', routes })`. */
  routes: (description: string) => list(route, description),
};

/** One HTTP route, in Caddy's JSON. */
export interface RouteConfig {
  group?: string;
  match?: ModuleConfig[];
  handle?: ModuleConfig[];
  terminal?: boolean;
}
