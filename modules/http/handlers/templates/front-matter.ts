import { BoundedCache } from '../../files/bounded-cache.ts';
import { onFirstUse } from '../../files/on-first-use.ts';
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

const parsed = new BoundedCache<unknown>(2 * 1024 * 1024);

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
    const plain = parsed.derive(text.slice(0, end), (head) =>
      format.parse(head.slice(start), rendering),
    );
    // Each use gets a copy, since templates can change maps.
    const meta = dict(fromPlain(plain, 'floats'));
    return documentType.make({ meta, body: text.slice(end + closing.length) });
  }
  throw new Error('the front matter is not closed');
}
