import type { Matcher, RE2JS } from 're2js';
import { messageOf } from './errors.ts';

/** What a pattern has found. A group that took no part in the match is empty. */
export interface PatternMatch {
  /** The whole match, and then each group. */
  readonly groups: readonly string[];
  /** A group by its number or name; undefined if the pattern has none such. */
  group(key: string | number): string | undefined;
  /** `template` with groups in place of `$1`, `${1}`, `$name` and `${name}`, and `$` for `$$`. */
  expand(template: string): string;
}

/** A regular expression in Go's syntax (RE2). A search takes time linear in the text. */
export interface Pattern {
  readonly source: string;
  /** The number of each named group. */
  readonly names: ReadonlyMap<string, number>;
  /** Whether it matches anywhere in the text. */
  test(text: string): boolean;
  /** The first match. */
  exec(text: string): PatternMatch | undefined;
  /** Replaces every match by a template, as `PatternMatch.expand` reads it, or by a function. */
  replaceAll(text: string, replacement: string | ((match: PatternMatch) => string)): string;
}

class Match implements PatternMatch {
  readonly groups: string[] = [];
  readonly #names: ReadonlyMap<string, number>;

  constructor(found: Matcher, names: ReadonlyMap<string, number>) {
    for (let i = 0; i <= found.groupCount(); i++) this.groups.push(found.group(i) ?? '');
    this.#names = names;
  }

  group(key: string | number): string | undefined {
    const isNumber = typeof key === 'number' || /^\d+$/.test(key);
    return this.groups[isNumber ? Number(key) : (this.#names.get(key) ?? -1)];
  }

  expand(template: string): string {
    return template.replace(/\$(?:\$|\{(\w+)\}|(\w+))/g, (_, braced?: string, bare?: string) => {
      const key = braced ?? bare;
      return key === undefined ? '$' : (this.group(key) ?? '');
    });
  }
}

function patternOf(source: string, compiled: RE2JS): Pattern {
  const names = new Map(Object.entries(compiled.namedGroups()));
  return {
    source,
    names,
    test: (text) => compiled.test(text),
    exec(text) {
      const found = compiled.matcher(text);
      return found.find() ? new Match(found, names) : undefined;
    },
    replaceAll(text, replacement) {
      const found = compiled.matcher(text);
      let result = '';
      let done = -1;
      while (found.find()) {
        // As in Go, an empty match right after another match does not count.
        if (found.end() === done) continue;
        const match = new Match(found, names);
        result += text.slice(Math.max(done, 0), found.start());
        result += typeof replacement === 'string' ? match.expand(replacement) : replacement(match);
        done = found.end();
      }
      return result + text.slice(Math.max(done, 0));
    },
  };
}

/** Loads the engine, and gives a `compilePattern` that does not wait, for patterns made later. */
export async function loadPatternCompiler(): Promise<(source: string) => Pattern> {
  const engine = await import('re2js');
  return (source) => {
    try {
      return patternOf(source, engine.RE2JS.compile(source));
    } catch (cause) {
      const reason = messageOf(cause).replace(/^error parsing regexp: /, '');
      throw new Error(`"${source}" is not a regular expression in Go's syntax: ${reason}`, {
        cause,
      });
    }
  };
}

/** Compiles a regular expression in Go's syntax. Rejects with the reason if it is not one. */
export async function compilePattern(source: string): Promise<Pattern> {
  return (await loadPatternCompiler())(source);
}

/** Makes text stand for itself in a pattern. */
export const quotePattern = (text: string): string => text.replace(/[\\.+*?()|[\]{}^$]/g, '\\$&');

/** Makes text stand for itself in the template of a replacement. */
export const quoteReplacement = (text: string): string => text.replaceAll('$', '$$$$');
