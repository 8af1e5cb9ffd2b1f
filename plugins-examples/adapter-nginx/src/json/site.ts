import type { RouteConfig } from 'tsddy/sdk';
import type { Conversion } from '../conversion.ts';
import type { Scope } from '../scope.ts';
import { invoke, run, sequence } from './routes.ts';

/** A line of a lookup table: an exact input or a pattern, and the value for it. */
export type Mapping = { input?: string; input_regexp?: string; outputs: [string] };

/** A server block on its way to JSON: the named routes and the lookups that its parts share. */
export class Site {
  readonly scope: Scope;
  readonly conversion: Conversion;
  readonly namedRoutes: Record<string, RouteConfig> = {};
  /** `map` handlers. They run first, and compute a value only when it is read. */
  readonly lookups = new Map<string, RouteConfig>();
  /** The words of its `location` lines, such as `@fallback`. */
  readonly locationNames: ReadonlySet<string>;
  readonly #id: string;

  constructor(id: string, scope: Scope, conversion: Conversion) {
    this.#id = id;
    this.scope = scope;
    this.conversion = conversion;
    this.locationNames = new Set(scope.own('location').flatMap(({ args }) => args));
  }

  /** Runs the named route, which may be defined later. */
  jump(name: string): RouteConfig {
    return invoke(`${this.#id}/${name}`);
  }

  define(name: string, routes: RouteConfig[]): RouteConfig {
    this.namedRoutes[`${this.#id}/${name}`] = sequence(routes);
    return this.jump(name);
  }

  /** Gives routes a name, so that the JSON holds them once however many servers use them. */
  share(routes: RouteConfig[]): RouteConfig {
    const name = `shared/${this.conversion.numberOf(routes)}`;
    this.namedRoutes[name] ??= sequence(routes);
    return invoke(name);
  }

  /** A placeholder for the value of the first mapping that fits `source`. */
  lookUp(source: string, mappings: Mapping[], fallback = ''): string {
    const table = { handler: 'map', source, mappings, defaults: [fallback] };
    const placeholder = `{nginx.lookup.${this.conversion.numberOf(table)}}`;
    this.lookups.getOrInsertComputed(placeholder, () =>
      this.share([run({ ...table, destinations: [placeholder] })]),
    );
    return placeholder;
  }

  /** One placeholder for a whole template, which is what matchers take. */
  placeholderFor(template: string): string {
    return /^\{[^{}]+\}$/.test(template) ? template : this.lookUp('', [], template);
  }

  /** A placeholder for a group of a pattern. Unlike a matcher, it leaves `$1` to the user. */
  extract(source: string, pattern: string, fallback = '', output = '${1}'): string {
    return this.lookUp(source, [{ input_regexp: pattern, outputs: [output] }], fallback);
  }
}
