import nunjucks from 'nunjucks';
import { byteCache, mebibytes } from '../../../files/memory.ts';
import type { Source } from '../functions/page.ts';
import { outgrow, weigh } from '../limits.ts';

export interface Compiled {
  readonly text: string;
  /** About how much memory it takes. */
  readonly size: number;
  /** What a loader hands nunjucks in place of a source. */
  readonly code: { type: 'code'; obj: unknown };
  /** The names that it calls, or seems to. */
  readonly calls: ReadonlySet<string>;
}

/** The lines of generated code at which a loop's turn and a macro start. */
const REPEATED = /(?<=\n)(?=frame\.set\("loop\.first"|var callerFrame = frame;)/g;

/** The ways to JavaScript's regular expressions, huge strings and `Function`, which nothing can stop. */
const UNSTOPPABLE = /\br\/|constructor|\b(?:match|matchAll|search|repeat|padStart|padEnd)\W{0,2}\(/;
/** How much slower compiling the inside of tags is than a plain pass over it. */
const COMPILING_FACTOR = 8;

const cache = byteCache<Compiled>(mebibytes(16), ({ size }) => size);

/** Leaves to the pool what would take long to compile, or might to run. */
function weighSource(text: string, [open, close]: readonly [string, string] = ['{{', '}}']): void {
  weigh(text.length / 4);
  const [from, to] = [RegExp.escape(open), RegExp.escape(close)];
  const tags =
    text.match(new RegExp(`${from}.*?(?:${to}|$)|\\{%.*?(?:%\\}|$)`, 'gs'))?.join('') ?? '';
  weigh(COMPILING_FACTOR * tags.length);
  if (UNSTOPPABLE.test(tags)) outgrow();
}

/** The code calls `env.step` as it goes, since nunjucks has no way of its own to stop a runaway. */
export function compile({ name, text }: Source, delimiters?: readonly [string, string]): Compiled {
  const key = `${delimiters} ${name}`;
  const known = cache.get(key);
  if (known?.text === text) return known;
  weighSource(text, delimiters);
  const tags = delimiters && { variableStart: delimiters[0], variableEnd: delimiters[1] };
  const script = nunjucks.precompileString(text, {
    name,
    env: new nunjucks.Environment([], { tags }),
    wrapper: (templates) => [templates].flat()[0]?.template ?? '',
  });
  const obj = new Function(script.replace(REPEATED, 'env.step(output.length);'))();
  const calls = new Set(text.match(/(?<![\w.])\w+(?=\()/g));
  const size = 2 * text.length + 4 * script.length;
  const compiled = { text, size, code: { type: 'code', obj }, calls } as const;
  cache.set(key, compiled);
  return compiled;
}
