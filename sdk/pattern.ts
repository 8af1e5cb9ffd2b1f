import { createContext, Script, type Context } from 'node:vm';
import type { Matcher, RE2JS } from 're2js';
import { messageOf } from './errors.ts';
import { HttpError } from './http/error.ts';
import { definedThread } from './work/thread.ts';

/** A search is long if it may take some milliseconds: characters times the pattern's states. */
const LONG_SEARCH = 100_000;
/** A shorter text is never worth the tenth of a millisecond that watching a search costs. */
const SHORT_TEXT = 1024;
/** For all long searches of one turn of the event loop. */
const MOST_MILLISECONDS = 1000;

/** What a pattern has found. A group that took no part in the match is empty. */
export interface PatternMatch {
  /** Where in the text it begins. */
  readonly index: number;
  /** The whole match, and then each group. */
  readonly groups: readonly string[];
  /** A group by its number or name; undefined if the pattern has none such. */
  group(key: string | number): string | undefined;
  /** `template` with groups in place of `$1`, `${1}`, `$name` and `${name}`, and `$` for `$$`. */
  expand(template: string): string;
}

/**
 * A regular expression in Go's syntax (RE2). A search takes time linear in the text. So that huge
 * texts cannot hold a thread, searches throw an `HttpError` 503 once they have taken a second
 * together without the thread doing anything else. In a task of the pool, its deadline applies.
 */
export interface Pattern {
  readonly source: string;
  /** The number of each named group. */
  readonly names: ReadonlyMap<string, number>;
  /** Whether it matches anywhere in the text. */
  test(text: string): boolean;
  /** The first match. */
  exec(text: string): PatternMatch | undefined;
  /** The matches from the position `from` on. `^` and `\b` still see what stands before it. */
  findAll(text: string, from?: number): PatternMatch[];
  /** Replaces every match by a template, as `PatternMatch.expand` reads it, or by a function. */
  replaceAll(text: string, replacement: string | ((match: PatternMatch) => string)): string;
}

class Match implements PatternMatch {
  readonly index: number;
  readonly groups: string[] = [];
  readonly #names: ReadonlyMap<string, number>;

  constructor(found: Matcher, names: ReadonlyMap<string, number>) {
    for (let i = 0; i <= found.groupCount(); i++) this.groups.push(found.group(i) ?? '');
    this.index = found.start();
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

let spent = 0;
let caller: { script: Script; context: Context } | undefined;

/** Runs a search that Node stops when this turn's time is up. */
function withinTime<T>(search: () => T, onStop: () => void): T {
  const timeout = Math.ceil(MOST_MILLISECONDS - spent);
  if (timeout > 0) {
    if (spent === 0) setImmediate(() => (spent = 0));
    const { script, context } = (caller ??= {
      script: new Script('search()'),
      context: createContext(),
    });
    const start = performance.now();
    try {
      context.search = search;
      return script.runInContext(context, { timeout });
    } catch (error) {
      if (Object(error).code !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') throw error;
      spent = MOST_MILLISECONDS;
      onStop();
    } finally {
      context.search = undefined;
      spent += performance.now() - start;
    }
  }
  throw new HttpError(503, `regular expressions have searched for over ${MOST_MILLISECONDS} ms`);
}

function patternOf(source: string, compile: () => RE2JS): Pattern {
  let compiled = compile();
  const names = new Map(Object.entries(compiled.namedGroups()));
  const longText = definedThread
    ? Infinity
    : Math.max(LONG_SEARCH / compiled.programSize(), SHORT_TEXT);
  // A search that was stopped may have left the engine's caches half made.
  const timed = <T>(search: () => T) => withinTime(search, () => (compiled = compile()));

  function first(text: string): Match | undefined {
    const found = compiled.matcher(text);
    return found.find() ? new Match(found, names) : undefined;
  }

  function* all(text: string, from: number) {
    const found = compiled.matcher(text);
    for (let end = -1; end < 0 ? found.find(from) : found.find();) {
      // As in Go, an empty match right after another match does not count.
      if (found.end() === end) continue;
      end = found.end();
      yield new Match(found, names);
    }
  }

  /** It searches once for each match, so a shorter text counts as long. */
  const matchesIn = (text: string, from = 0) =>
    text.length >= longText / 4 ? timed(() => [...all(text, from)]) : all(text, from);

  return {
    source,
    names,
    test: (text) =>
      text.length < longText ? compiled.test(text) : timed(() => compiled.test(text)),
    exec: (text) => (text.length < longText ? first(text) : timed(() => first(text))),
    findAll: (text, from) => [...matchesIn(text, from)],
    replaceAll(text, replacement) {
      let result = '';
      let done = 0;
      for (const match of matchesIn(text)) {
        result += text.slice(done, match.index);
        result += typeof replacement === 'string' ? match.expand(replacement) : replacement(match);
        done = match.index + (match.groups[0]?.length ?? 0);
      }
      return result + text.slice(done);
    },
  };
}

/** Loads the engine, and gives a `compilePattern` that does not wait, for patterns made later. */
export async function loadPatternCompiler(): Promise<(source: string) => Pattern> {
  const engine = await import('re2js');
  return (source) => {
    try {
      return patternOf(source, () => engine.RE2JS.compile(source));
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
