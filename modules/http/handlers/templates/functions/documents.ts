// Markdown, front matter, and text for people.
import { splitFrontMatter } from '../front-matter.ts';
import { humanAge, humanSize } from '../humanize.ts';
import { renderMarkdown } from '../markdown/render.ts';
import { anything, fixed, ofText, text } from '../values/callable.ts';
import { print } from '../values/print.ts';
import { parseTime } from '../values/time-parsing.ts';
import { millisecondsOf } from '../values/time.ts';
import type { Value } from '../values/value.ts';
import { UTC } from '../values/zones.ts';
import { nowOf } from './dates.ts';
import type { Page, PageFunctions } from './page.ts';

const asText = (value: Value) => (value === null ? '' : print(value));

/** Drops what stands in angle brackets, which may nest, and may stand in quotes there. */
function stripHtml(html: string): string {
  let result = '';
  let depth = 0;
  let quote = '';
  for (const [piece] of html.matchAll(/[<>"']|[^<>"']+/g)) {
    if (quote) quote = piece === quote ? '' : quote;
    else if (piece === '<') depth++;
    else if (depth === 0) result += piece;
    else if (piece === '>') depth--;
    else if (piece === '"' || piece === "'") quote = piece;
  }
  return result;
}

function humanize(page: Page, format: string, value: Value): string {
  const [kind, layout = 'Mon, 02 Jan 2006 15:04:05 -0700'] = format.split(/:(.*)/s);
  const written = print(value);
  if (kind === 'time')
    return humanAge((nowOf(page) - millisecondsOf(parseTime(layout, written, UTC))) / 1000);
  if (kind !== 'size') throw new Error(`"${kind}" is neither "size" nor "time"`);
  if (!/^\d+$/.test(written)) throw new Error(`"${written}" is not a number of bytes`);
  return humanSize(Number(written), 1000);
}

export const documents: PageFunctions = {
  markdown: ({ rendering }) => fixed([asText], (source) => renderMarkdown(rendering, source)),
  splitFrontMatter: ({ rendering }) =>
    fixed([asText], (source) => splitFrontMatter(rendering, source)),
  stripHTML: () => ofText(stripHtml),
  humanize: (page) => fixed([text, anything], (format, value) => humanize(page, format, value)),
};
