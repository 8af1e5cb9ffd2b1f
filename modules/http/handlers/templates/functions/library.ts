import type { TemplateJob } from '../../../../../sdk/index.ts';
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

/** A plugin's function of that name, or else the standard one. */
export function findFunction(name: string, page: Page): Callable | undefined {
  const added = page.rendering.job.functions.get(name);
  return added ? pluginFunction(page, added) : library.get(name)?.(page);
}

export const functionNames = (job: TemplateJob): string[] => [
  ...library.keys(),
  ...job.functions.keys(),
];
