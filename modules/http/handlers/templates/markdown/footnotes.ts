// Footnotes in the markup that Caddy gives them, so that a site's styles and links keep working.
import type { MarkedExtension, Token } from 'marked';

interface Note {
  readonly refs: readonly unknown[];
  readonly content: Token[];
}

const referenceId = (note: number | string, use: number) => `fnref${use || ''}:${note}`;

function item({ refs }: Note, note: number, html: string): string {
  const links = refs.map(
    (_, use) =>
      `&#160;<a href="#${referenceId(note, use)}" class="footnote-backref" role="doc-backlink">&#x21a9;&#xfe0e;</a>`,
  );
  const linked = html.trimEnd().replace(/(<\/p>)?$/, (end) => links.join('') + end);
  return `<li id="fn:${note}">\n${linked}\n</li>\n`;
}

/** Replaces the renderers of marked-footnote. */
export const footnoteMarkup: MarkedExtension = {
  extensions: [
    {
      name: 'footnoteRef',
      renderer: ({ id, index }) =>
        `<sup id="${referenceId(id, index)}"><a href="#fn:${id}" class="footnote-ref" role="doc-noteref">${id}</a></sup>`,
    },
    {
      name: 'footnotes',
      renderer({ items }) {
        const notes: Note[] = items;
        if (notes.length === 0) return '';
        const list = notes.map((note, index) =>
          item(note, index + 1, this.parser.parse(note.content)),
        );
        return `<div class="footnotes" role="doc-endnotes">\n<hr>\n<ol>\n${list.join('')}</ol>\n</div>\n`;
      },
    },
  ],
};
