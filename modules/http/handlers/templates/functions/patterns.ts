import {
  loadPatternCompiler,
  quotePattern,
  quoteReplacement,
  type Pattern,
} from '../../../../../sdk/index.ts';
import { BoundedCache } from '../../../files/bounded-cache.ts';
import { onFirstUse } from '../../../files/on-first-use.ts';
import { checkSize } from '../limits.ts';
import { fixed, integer, ofText, text, type Callable, type Parameter } from '../values/callable.ts';
import { stringList } from '../values/value.ts';
import type { Page, PageFunctions } from './page.ts';

const compiler = onFirstUse(loadPatternCompiler);
const compiled = new BoundedCache<Pattern>(256 * 1024);

const withPattern =
  (make: (pattern: Parameter<Pattern>) => Callable) =>
  ({ rendering }: Page) =>
    make((source) => compiled.derive(text(source), rendering.need(compiler)));

function findAll(pattern: Pattern, value: string, most: number): string[] {
  const found: string[] = [];
  pattern.replaceAll(value, ({ groups: [whole = ''] }) => {
    found.push(whole);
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
