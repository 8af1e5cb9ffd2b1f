import highlighter from 'highlight.js/lib/common';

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

/** Code as HTML; undefined if the language is not known. */
export function highlight(code: string, language: string): string | undefined {
  if (!highlighter.getLanguage(language)) return undefined;
  const { value } = highlighter.highlight(code, { language, ignoreIllegals: true });
  return value.replace(/(?<=<span class=")hljs-(\w+)(?=[ "])/g, (own, kind) =>
    CHROMA_CLASSES.has(kind) ? `${own} ${CHROMA_CLASSES.get(kind)}` : own,
  );
}
