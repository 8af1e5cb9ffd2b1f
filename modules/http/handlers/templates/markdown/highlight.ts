interface Highlighter {
  getLanguage(name: string): object | undefined;
  highlight(code: string, options: { language: string }): { value: string };
}

/** Gives code as HTML; undefined if the language is not known. */
export type Highlight = (code: string, language: string) => string | undefined;

/** By highlight.js's name for a kind of token, Chroma's, which the styles of Caddy sites use. */
const CHROMA_CLASSES = new Map(
  Object.entries({
    keyword: 'k',
    type: 'kt',
    literal: 'kc',
    built_in: 'nb',
    title: 'nf',
    name: 'nt',
    attr: 'na',
    attribute: 'na',
    variable: 'nv',
    string: 's',
    regexp: 'sr',
    symbol: 'ss',
    number: 'm',
    operator: 'o',
    punctuation: 'p',
    comment: 'c',
    meta: 'cp',
    section: 'gh',
    addition: 'gi',
    deletion: 'gd',
  }),
);

export async function loadHighlighter(): Promise<Highlight> {
  // The cast keeps the compiler from the package's typings, which would bring in those of the DOM.
  const highlighter: Highlighter = (await import('highlight.js/lib/common' as string)).default;
  return (code, language) => {
    if (!highlighter.getLanguage(language)) return undefined;
    const { value } = highlighter.highlight(code, { language });
    return value.replace(/(?<=<span class=")hljs-(\w+)(?=[ "])/g, (own, kind) =>
      CHROMA_CLASSES.has(kind) ? `${own} ${CHROMA_CLASSES.get(kind)}` : own,
    );
  };
}
