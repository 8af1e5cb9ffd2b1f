import {
  messageOf,
  type ConfigPath,
  type ModuleConfig,
  type Pattern,
  type SourcePosition,
} from 'tsddy/sdk';
import { fits, not } from './json/routes.ts';
import { descendants, refuse, type Directive } from './syntax/directive.ts';
import { withoutLookahead, withPcreEnds } from './syntax/pcre.ts';

/** What holds for a whole config while it is turned into JSON. */
export class Conversion {
  readonly http: Directive;
  /** False for a file of server blocks, whose surrounding nginx.conf is unknown. */
  readonly isWhole: boolean;
  /** The variables that `set` gives a value, in lower case. */
  readonly assigned = new Set<string>();
  /** The names of groups in regular expressions, by their lower case. */
  readonly captured = new Map<string, string>();
  /** The `map` blocks by their `$variable` in lower case, and the `upstream` blocks by name. */
  readonly maps = new Map<string | undefined, Directive>();
  readonly upstreams = new Map<string | undefined, Directive>();
  /** Whether any directive tells clients apart by their address. */
  decidesByAddress = false;
  readonly #compile: (source: string) => Pattern;
  readonly #warnings = new Map<string, { message: string; source: SourcePosition }>();
  readonly #numbers = new Map<string, number>();
  readonly #numbered = new WeakMap<object, number>();
  readonly #origins = new WeakMap<object, SourcePosition>();

  constructor(http: Directive, isWhole: boolean, compile: (source: string) => Pattern) {
    this.http = http;
    this.isWhole = isWhole;
    this.#compile = compile;
    for (const each of http.block ?? []) {
      if (each.name === 'map') this.maps.set(each.args[1]?.toLowerCase(), each);
      if (each.name === 'upstream') this.upstreams.getOrInsert(each.args[0], each);
    }
    for (const { name, args } of descendants(http)) {
      this.decidesByAddress ||=
        name === 'deny' || (/^(if|map)$/.test(name) && /\$\{?remote_addr/.test(args.join(' ')));
      if (name === 'set' && args[0]) this.assigned.add(args[0].slice(1).toLowerCase());
      for (const [, group = ''] of [name, ...args].join(' ').matchAll(/\(\?P?<(\w+)>/g)) {
        this.captured.set(group.toLowerCase(), group);
      }
    }
  }

  get warnings() {
    return [...this.#warnings.values()];
  }

  /** A directive that many blocks inherit is still reported once. */
  warn({ source }: Directive, message: string): void {
    this.#warnings.set(`${source.file}:${source.line} ${message}`, { message, source });
  }

  /** A PCRE pattern as one of RE2, with its flag. */
  pattern(at: Directive, written: string, ignoreCase = false): string {
    const source = ignoreCase ? `(?i)${written}` : written;
    try {
      this.#compile(source);
      return withPcreEnds(source);
    } catch (error) {
      throw refuse(at, messageOf(error), 'RE2 has no lookaround, backreferences or atomic groups');
    }
  }

  /** A matcher set for a PCRE pattern, which here may have a simple negative lookahead. */
  matcher(at: Directive, subject: string, written: string, ignoreCase = false): ModuleConfig {
    const { pattern, unless } = withoutLookahead(written);
    const set = (source: string) => fits(subject, this.pattern(at, source, ignoreCase));
    return { ...(unless && not(set(unless))), ...set(pattern) };
  }

  /** The same number for the same JSON. */
  numberOf(content: object): number {
    return this.#numbered.getOrInsertComputed(content, () =>
      this.#numbers.getOrInsert(JSON.stringify(content), this.#numbers.size),
    );
  }

  /** Notes the line that a part of the JSON comes from. */
  from<Part extends object>({ source }: Directive, part: Part): Part {
    this.#origins.set(part, source);
    return part;
  }

  locate(json: unknown, path: ConfigPath): SourcePosition | undefined {
    let value = json;
    let found: SourcePosition | undefined;
    for (const step of path) {
      value = Object(value)[step];
      found = this.#origins.get(Object(value)) ?? found;
    }
    return found;
  }
}
