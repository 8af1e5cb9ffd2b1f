import { byteCache, cached, mebibytes } from '../../files/memory.ts';
import { onFirstUse } from '../../files/on-first-use.ts';
import { weigh } from './limits.ts';
import type { Rendering } from './rendering.ts';
import { dict } from './values/callable.ts';
import { fromPlain } from './values/plain.ts';
import { defineType } from './values/struct.ts';
import type { Dict, Value } from './values/value.ts';

const yaml = onFirstUse(() => import('yaml'));
const toml = onFirstUse(() => import('smol-toml'));

interface Format {
  readonly closings: readonly string[];
  /** Gives integers as bigints, so that `1.0` stays a float. */
  parse(text: string, rendering: Rendering): unknown;
}

const YAML_OPTIONS = { intAsBigInt: true, merge: true, logLevel: 'error' } as const;

const FORMATS = new Map<string, Format>([
  [
    '---',
    {
      closings: ['---', '...'],
      parse: (text, rendering) =>
        rendering.need(yaml).parse(text, { ...YAML_OPTIONS, customTags: ['timestamp'] }),
    },
  ],
  [
    '+++',
    {
      closings: ['+++'],
      parse: (text, rendering) => rendering.need(toml).parse(text, { integersAsBigInt: true }),
    },
  ],
  ['{', { closings: ['}'], parse: (text) => JSON.parse(`{${text}}`) }],
]);

/** How much slower parsing is than a plain pass over the text. */
const PARSING_FACTOR = 8;

const parsed = byteCache<{ plain: unknown }>(mebibytes(4), (_, head) => 8 * head.length);

const documentType = defineType<{ meta: Dict; body: string }>('templates.parsedMarkdownDoc', {
  members: { Meta: ({ meta }) => meta, Body: ({ body }) => body },
  data: ({ meta, body }) =>
    new Map<string, Value>([
      ['meta', meta],
      ['body', body],
    ]),
});

export function splitFrontMatter(rendering: Rendering, input: string): Value {
  const text = input.trimStart();
  const start = Math.max(text.indexOf('\n'), 0);
  const format = FORMATS.get(text.slice(0, start).trim());
  if (!format) return documentType.make({ meta: new Map(), body: input });
  for (const closing of format.closings) {
    const end = text.indexOf(`\n${closing}`, start) + 1;
    if (end === 0) continue;
    weigh(PARSING_FACTOR * end);
    const { plain } = cached(parsed, text.slice(0, end), (head) => ({
      plain: format.parse(head.slice(start), rendering),
    }));
    // Each use gets a copy, since templates can change maps.
    const meta = dict(fromPlain(plain, 'floats'));
    return documentType.make({ meta, body: text.slice(end + closing.length) });
  }
  throw new Error('the front matter is not closed');
}
