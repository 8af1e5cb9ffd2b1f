import { posix } from 'node:path';
import nunjucks from 'nunjucks';
import { HttpError } from '../../../../../sdk/index.ts';
import { sitePath, underRoot } from '../../../files/site.ts';
import { contextMembers } from '../context.ts';
import { findSource } from '../functions/files.ts';
import { findFunction } from '../functions/library.ts';
import { sequence } from '../functions/math.ts';
import type { Page, Source } from '../functions/page.ts';
import { bounded, checkSize, checkTime, weigh, weighArguments } from '../limits.ts';
import { defineRenderer } from '../renderer.ts';
import type { Rendering } from '../rendering.ts';
import type { Value } from '../values/value.ts';
import { bridged, toView } from './bridge.ts';
import { compile } from './compile.ts';

/** Their results are HTML, and are not escaped again. */
const MARKUP_FUNCTIONS = new Set([
  'include',
  'httpInclude',
  'markdown',
  'html',
  'toJson',
  'toPrettyJson',
]);

/** For nunjucks' own filters that differ, how much slower they are than a pass over their input. */
const FILTER_FACTORS = new Map(
  Object.entries({ safe: 0, length: 0, first: 0, last: 0, default: 0, d: 0 })
    // These take time quadratic in a run of white space or punctuation, or in their arguments.
    .concat(Object.entries({ trim: 16, striptags: 16, urlize: 16, replace: 8, indent: 8 })),
);
/** These count up to a number that they are given. */
const COUNTING_FILTERS = new Set(['center', 'indent', 'slice', 'batch']);

type Filter = (...args: unknown[]) => unknown;

const weighed = (name: string, filter: Filter): Filter =>
  function (this: unknown, ...args) {
    checkTime();
    weighArguments(args, FILTER_FACTORS.get(name));
    if (COUNTING_FILTERS.has(name)) weigh(Number(args[1]));
    return filter.apply(this, args);
  };

const range = (start: number, end?: number, step = 1) =>
  end === undefined ? sequence(0, start, 1) : sequence(start, end, step);

/** One run of a page, with the files that it includes and extends. */
class NunjucksPage extends nunjucks.Environment implements Page {
  readonly rendering: Rendering;
  /** The status that the page asked for. Nunjucks hides what a function throws. */
  refusal: HttpError | undefined;
  /** Sources that have been read already, until the loader is asked for them. */
  readonly #given = new Map<string, Source>();
  readonly #filters = new Map<string, Filter>();

  constructor(rendering: Rendering) {
    const loader = {
      getSource: (name: string) => this.#sourceFor(name),
      isRelative: (name: string) => /^\.\.?\//.test(name),
      resolve: (from: string, to: string) => this.#resolve(from, to),
    };
    // The typings lack precompiled sources, and the answer for a file that does not exist.
    super(loader as unknown as nunjucks.ILoader, { autoescape: true });
    this.rendering = rendering;
    this.addGlobal('range', range);
  }

  /** Nunjucks' own filters come first. Others get the filtered value last, as in a Go pipeline. */
  override getFilter(name: string) {
    return this.#filters.getOrInsertComputed(name, () => this.#filterNamed(name));
  }

  #filterNamed(name: string): Filter {
    try {
      return weighed(name, super.getFilter(name));
    } catch (error) {
      const found = this.#functionNamed(name);
      if (!found) throw error;
      return (value: unknown, ...args: unknown[]) => found(...args, value);
    }
  }

  step(outputLength: number): void {
    this.rendering.step();
    checkSize(outputLength);
  }

  include(source: Source, args: Value[]): string {
    const members = Object.entries(contextMembers).map(([name, read]) => {
      const member = read({ rendering: this.rendering, args });
      return [name, typeof member === 'function' ? bridged(member) : toView(member)];
    });
    this.#given.set(source.name, source);
    return this.rendering.nested(() =>
      bounded(this.render(source.name, Object.fromEntries(members))),
    );
  }

  includeResponse({ text }: Source): string {
    return text;
  }

  load(): void {
    throw new Error('in nunjucks, write {% import "file" as name %}');
  }

  #resolve(from: string, to: string): string {
    const top = underRoot(this.rendering.job.root, '/_').slice(0, -1);
    return posix.join(posix.dirname(sitePath(from.slice(top.length))), to);
  }

  #sourceFor(name: string) {
    this.rendering.step();
    const source = this.#given.get(name) ?? findSource(this.rendering, name);
    this.#given.delete(name);
    if (!source) return null;
    const { code, calls } = compile(source, this.rendering.job.delimiters);
    // Only what is called becomes a global, so that an unset `title` or `date` stays undefined.
    for (const called of calls) {
      const found = this.#functionNamed(called);
      if (found) this.addGlobal(called, found);
    }
    return { src: code, path: source.name, noCache: true };
  }

  #functionNamed(name: string) {
    const callable = findFunction(name, this);
    if (!callable) return undefined;
    const call = bridged(callable);
    return (...args: unknown[]) => {
      try {
        const result = call(...args);
        return MARKUP_FUNCTIONS.has(name)
          ? new nunjucks.runtime.SafeString(String(result))
          : result;
      } catch (error) {
        if (error instanceof HttpError) this.refusal ??= error;
        throw error;
      }
    };
  }
}

export const render = defineRenderer(import.meta.url, 'a nunjucks template', (rendering) => {
  const page = new NunjucksPage(rendering);
  try {
    return page.include({ name: rendering.job.name, text: rendering.job.source }, []);
  } catch (error) {
    throw page.refusal ?? error;
  }
});
