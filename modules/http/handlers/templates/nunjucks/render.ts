import { posix } from 'node:path';
import nunjucks from 'nunjucks';
import { HttpError, type MaybePromise, type TemplateJob } from '../../../../../sdk/index.ts';
import { sitePath, underRoot } from '../../../files/site.ts';
import { contextMembers } from '../context.ts';
import { findSource } from '../functions/files.ts';
import { findFunction } from '../functions/library.ts';
import { sequence } from '../functions/math.ts';
import type { Page, Source } from '../functions/page.ts';
import { bounded, checkSize } from '../limits.ts';
import { Rendering } from '../rendering.ts';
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

const range = (start: number, end?: number, step = 1) =>
  end === undefined ? sequence(0, start, 1) : sequence(start, end, step);

/** One run of a page, with the files that it includes and extends. */
class NunjucksPage extends nunjucks.Environment implements Page {
  readonly rendering: Rendering;
  /** The status that the page asked for. Nunjucks hides what a function throws. */
  refusal: HttpError | undefined;
  /** Sources that have been read already, until the loader is asked for them. */
  readonly #given = new Map<string, Source>();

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
    try {
      return super.getFilter(name);
    } catch (error) {
      const found = this.#functionNamed(name);
      if (!found) throw error;
      const filter = (value: unknown, ...args: unknown[]) => found(...args, value);
      this.addFilter(name, filter);
      return filter;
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

export function render(job: TemplateJob): MaybePromise<string> {
  const rendering = new Rendering(job);
  return rendering.run(() => {
    const page = new NunjucksPage(rendering);
    try {
      return page.include({ name: job.name, text: job.source }, []);
    } catch (error) {
      throw page.refusal ?? error;
    }
  });
}
