// An expression as a config writes it, turned into plain CEL.

/** A comment, a string with its prefix, or a placeholder. A string that is not closed takes the rest. */
const PIECES =
  /\/\/.*|\b[rR]("""|'''|"|')[^]*?(?:\1|$)|("""|'''|"|')(?:\\[^]|[^\\])*?(?:\2|\\?$)|\{([a-zA-Z][\w./,-]+)\}/g;

const DURATION = /^http\.(?:request\.duration|reverse_proxy\.(?:upstream\.)?(?:duration|latency))$/;

function placeholderCall(name: string): string {
  const call = `ph(req, "${name}")`;
  if (name === 'time.now') return `dyn(timestamp(${call}))`;
  return DURATION.test(name) ? `dyn(duration(${call}))` : call;
}

/** `\{name}` is the text `{name}`. What CEL has no escape for, such as `\w`, stands for itself. */
function mendEscapes(text: string, isRaw: boolean): string {
  return text.replace(/\\(\{[a-zA-Z][\w.-]+\}|[^])/g, (escape, what: string) => {
    if (what.length > 1) return what;
    return isRaw || /[abfnrtv\\?"'`xXuU0-3]/.test(what) ? escape : `\\${escape}`;
  });
}

export function toCel(source: string): string {
  return source.replace(PIECES, (piece, rawQuote?: string, _?: string, name?: string) => {
    if (name !== undefined) return placeholderCall(name);
    return piece.startsWith('//') ? '' : mendEscapes(piece, rawQuote !== undefined);
  });
}
