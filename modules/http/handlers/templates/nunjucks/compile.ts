import nunjucks from 'nunjucks';
import { BoundedCache } from '../../../files/bounded-cache.ts';
import type { Source } from '../functions/page.ts';

export interface Compiled {
  readonly text: string;
  /** What a loader hands nunjucks in place of a source. */
  readonly code: { type: 'code'; obj: unknown };
  /** The names that it calls, or seems to. */
  readonly calls: ReadonlySet<string>;
}

/** The lines of generated code at which a loop's turn and a macro start. */
const REPEATED = /(?<=\n)(?=frame\.set\("loop\.first"|var callerFrame = frame;)/g;

const cache = new BoundedCache<Compiled>(16 * 1024 * 1024);

/** The code calls `env.step` as it goes, since nunjucks has no way of its own to stop a runaway. */
export function compile({ name, text }: Source, delimiters?: readonly [string, string]): Compiled {
  const key = `${delimiters} ${name}`;
  const known = cache.get(key);
  if (known?.text === text) return known;
  const tags = delimiters && { variableStart: delimiters[0], variableEnd: delimiters[1] };
  const script = nunjucks.precompileString(text, {
    name,
    env: new nunjucks.Environment([], { tags }),
    wrapper: (templates) => [templates].flat()[0]?.template ?? '',
  });
  const obj = new Function(script.replace(REPEATED, 'env.step(output.length);'))();
  const calls = new Set(text.match(/(?<![\w.])\w+(?=\()/g));
  const compiled = { text, code: { type: 'code', obj }, calls } as const;
  cache.set(key, compiled, 2 * script.length);
  return compiled;
}
