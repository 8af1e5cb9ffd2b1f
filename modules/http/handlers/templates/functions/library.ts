import { weighArguments } from '../limits.ts';
import type { JobView } from '../rendering.ts';
import type { Callable } from '../values/callable.ts';
import { builtins } from './builtins.ts';
import { collections } from './collections.ts';
import { clock, dates } from './dates.ts';
import { defaults } from './defaults.ts';
import { documents } from './documents.ts';
import { encoding } from './encoding.ts';
import { files } from './files.ts';
import { letterCase } from './letter-case.ts';
import { math } from './math.ts';
import type { Page } from './page.ts';
import { paths } from './paths.ts';
import { patterns } from './patterns.ts';
import { random } from './random.ts';
import { pluginFunction, server } from './server.ts';
import { strings } from './strings.ts';

const plain = {
  ...builtins,
  ...collections,
  ...dates,
  ...defaults,
  ...encoding,
  ...letterCase,
  ...math,
  ...paths,
  ...strings,
};

const library = new Map<string, (page: Page) => Callable>([
  ...Object.entries(plain).map(([name, callable]) => [name, () => callable] as const),
  ...[clock, documents, files, patterns, random, server].flatMap(Object.entries),
]);

/** Sprig has a second name for these, which fails with an error where the first would panic. */
const WITH_MUST = `append push prepend first rest last initial reverse uniq without has slice chunk
  compact merge mergeOverwrite deepCopy toJson toPrettyJson toRawJson regexMatch regexFind regexFindAll
  regexReplaceAll regexReplaceAllLiteral regexSplit`.split(/\s+/);

for (const name of WITH_MUST) {
  const make = library.get(name);
  if (make) library.set(`must${name.charAt(0).toUpperCase()}${name.slice(1)}`, make);
}

/** Their time does not grow with their arguments, or they keep watch on it themselves. */
const WEIGHTLESS = new Set(
  `and or not list tuple first last get set unset hasKey dict default empty coalesce ternary include
  markdown splitFrontMatter len index`.split(/\s+/),
);

/** A plugin's function of that name, or else the standard one. */
export function findFunction(name: string, page: Page): Callable | undefined {
  const isAdded = page.rendering.job.functions.has(name);
  const found = isAdded ? pluginFunction(page, name) : library.get(name)?.(page);
  if (!found || (WEIGHTLESS.has(name) && !isAdded)) return found;
  return (args) => {
    weighArguments(args);
    return found(args);
  };
}

export const functionNames = (job: JobView): string[] => [
  ...library.keys(),
  ...job.functions.keys(),
];
