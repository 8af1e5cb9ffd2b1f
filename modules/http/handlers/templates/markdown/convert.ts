import { Marked, Renderer, type RendererObject } from 'marked';
import footnotes from 'marked-footnote';
import { footnoteMarkup } from './footnotes.ts';
import type { Highlight } from './highlight.ts';

/** Gives headings the ids that Caddy does, so that links to them keep working. */
function headingIds(): (heading: string) => string {
  const uses = new Map<string, number>();
  return (heading) => {
    const base =
      heading
        .replace(/[^\w\t -]/g, '')
        .replace(/[^a-z\d]/gi, '-')
        .toLowerCase() || 'heading';
    let id = base;
    while (uses.has(id)) {
      const count = (uses.get(base) ?? 0) + 1;
      uses.set(base, count);
      id = `${base}-${count}`;
    }
    uses.set(id, 0);
    return id;
  };
}

function renderer(highlight: Highlight): RendererObject {
  const idOf = headingIds();
  return {
    heading({ tokens, text, depth }) {
      return `<h${depth} id="${idOf(text)}">${this.parser.parseInline(tokens)}</h${depth}>\n`;
    },
    code({ text, lang = '' }) {
      const language = /^[\w+#.-]+/.exec(lang)?.[0];
      const html = language && highlight(`${text}\n`, language);
      if (!html) return false;
      return `<pre class="chroma"><code class="hljs language-${language}">${html}</code></pre>\n`;
    },
    table(token) {
      const html = Renderer.prototype.table.call(this, token);
      return html.replace('<tbody>', '$&\n').replace('</tbody>', '$&\n');
    },
    br: () => '<br>\n',
    listitem(item) {
      // A paragraph or an inner list starts on a line of its own.
      const html = Renderer.prototype.listitem.call(this, item);
      return html.replace(/^<li>(?=<p>)|(?<!\n)(?=<[ou]l[ >])/, '$&\n');
    },
    tablecell(token) {
      const html = Renderer.prototype.tablecell.call(this, token);
      return html.replace(/^(<t[dh]) align="/, '$1 style="text-align:');
    },
    // An apostrophe needs no escape in text, and templates that go on to cut or strip it expect none.
    text(token) {
      if (('tokens' in token && token.tokens) || ('escaped' in token && token.escaped))
        return false;
      return Renderer.prototype.text.call(this, token).replaceAll('&#39;', "'");
    },
  };
}

/** GitHub's Markdown with footnotes. HTML in it passes as it is. */
export function convert(markdown: string, highlight: Highlight): string {
  // The extensions keep state about one document.
  const marked = new Marked(footnotes(), footnoteMarkup, { renderer: renderer(highlight) });
  return marked.parse(markdown, { async: false });
}
