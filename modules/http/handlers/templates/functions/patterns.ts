import {
  loadPatternCompiler,
  quotePattern,
  quoteReplacement,
  type Pattern,
} from '../../../../../sdk/index.ts';
import { byteCache, cached } from '../../../files/memory.ts';
import { onFirstUse } from '../../../files/on-first-use.ts';
import { checkSize, checkTime, weigh } from '../limits.ts';
import { fixed, integer, ofText, text, type Callable, type Parameter } from '../values/callable.ts';
import { stringList } from '../values/value.ts';
import type { Page, PageFunctions } from './page.ts';

const compiler = onFirstUse(loadPatternCompiler);
/** A searched pattern keeps the states that it has met, which come to far more than its text. */
const compiled = byteCache<Pattern>(
  4 * 1024 * 1024,
  (_, source) => 16_384 + 256 * statesOf(source),
);

/** At most how many states a pattern has. Go's syntax allows repeats of up to 1,000 in all. */
function statesOf(source: string): number {
  const counts = source.match(/(?<!\d)\d+(?=,?\})/g) ?? [];
  const repeats = counts.reduce((product, count) => product * (Number(count) || 1), 1);
  return source.length * Math.min(repeats, 1000);
}

const withPattern =
  (make: (pattern: Parameter<Pattern>) => Callable) =>
  ({ rendering }: Page): Callable => {
    const call = make((source) => cached(compiled, text(source), rendering.need(compiler)));
    return (args) => {
      const [source, subject] = args.map((each) => (typeof each === 'string' ? each : ''));
      // A search may be in every state at every character, and compiling costs as much as a short one.
      weigh((statesOf(source ?? '') * ((subject?.length ?? 0) + 256)) / 8);
      return call(args);
    };
  };

function findAll(pattern: Pattern, value: string, most: number): string[] {
  const found: string[] = [];
  pattern.replaceAll(value, ({ groups: [whole = ''] }) => {
    found.push(whole);
    checkTime();
    return '';
  });
  return most < 0 ? found : found.slice(0, most);
}

function split(pattern: Pattern, value: string, most: number): string[] {
  const cuts = findAll(pattern, value, -1);
  const marker = crypto.randomUUID();
  const parts = replaceAll(pattern, value, marker).split(marker);
  // An empty match at either end cuts nothing off.
  if (value !== '' && cuts[0] === '' && parts[0] === '')
    [cuts, parts].forEach((each) => each.shift());
  if (value !== '' && cuts.at(-1) === '' && parts.at(-1) === '')
    [cuts, parts].forEach((each) => each.pop());
  if (most < 0 || parts.length <= most) return parts;
  const rest = parts.map((part, index) => part + (cuts[index] ?? '')).slice(most - 1);
  return most === 0 ? [] : [...parts.slice(0, most - 1), rest.join('')];
}

function replaceAll(pattern: Pattern, value: string, template: string): string {
  let size = 0;
  return pattern.replaceAll(value, (match) => {
    const replacement = match.expand(template);
    checkTime();
    checkSize((size += replacement.length));
    return replacement;
  });
}

export const patterns: PageFunctions = {
  regexMatch: withPattern((pattern) => fixed([pattern, text], (found, value) => found.test(value))),
  regexFind: withPattern((pattern) =>
    fixed([pattern, text], (found, value) => found.exec(value)?.groups[0] ?? ''),
  ),
  regexFindAll: withPattern((pattern) =>
    fixed([pattern, text, integer], (...args) => stringList(findAll(...args))),
  ),
  regexSplit: withPattern((pattern) =>
    fixed([pattern, text, integer], (...args) => stringList(split(...args))),
  ),
  regexReplaceAll: withPattern((pattern) => fixed([pattern, text, text], replaceAll)),
  regexReplaceAllLiteral: withPattern((pattern) =>
    fixed([pattern, text, text], (found, value, literal) =>
      replaceAll(found, value, quoteReplacement(literal)),
    ),
  ),
  regexQuoteMeta: () => ofText(quotePattern),
};
