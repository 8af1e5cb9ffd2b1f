// Where PCRE's patterns differ from RE2's, and RE2 can say the same in another way.

/** A quoted stretch, an escape, a class, the start of a negative lookahead, or one character. */
const TOKEN = /\\Q.*?(?:\\E|$)|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*(?:\]|$)|\(\?!|./gs;
const LITERAL = /^(?:\\\W|[\w/~@%-])$/;

const tokensOf = (pattern: string): string[] => pattern.match(TOKEN) ?? [];

/** PCRE's `$` also fits before a last line feed, so a rule for `^/admin$` covers `/admin%0A`. */
export const withPcreEnds = (pattern: string) =>
  pattern.replace(TOKEN, (token) => (token === '$' ? '(?:\\n?$)' : token));

/** The index of the first `wanted` that stands in no group, or -1. */
function indexOutsideGroups(tokens: readonly string[], wanted: string): number {
  let depth = 0;
  return tokens.findIndex((token) => {
    if (token === wanted && depth === 0) return true;
    depth += Number(token.startsWith('(')) - Number(token === ')');
    return false;
  });
}

/** Whatever does not start with the word: the end, or a first character that differs. */
const otherThan = (word: readonly string[]) =>
  word.reduceRight((rest, each) => `(?:\\z|[^${each}]${rest && `|${each}${rest}`})`, '');

/**
 * Takes out a negative lookahead where that changes nothing: after a fixed start, as in
 * `^/(?!api|static)`, or for one word at the end, as in `/\.(?!well-known).*`. Text fits if it fits
 * `pattern` and not `unless`. Any other pattern stays as it is.
 */
export function withoutLookahead(written: string): { pattern: string; unless?: string } {
  const tokens = tokensOf(written);
  const start = indexOutsideGroups(tokens, '(?!');
  const length = indexOutsideGroups(tokens.slice(start + 1), ')');
  if (start < 0 || length < 1 || indexOutsideGroups(tokens, '|') >= 0) return { pattern: written };
  const [head, ahead] = [tokens.slice(0, start), tokens.slice(start + 1, start + 1 + length)];
  const [before, refused] = [head.join(''), ahead.join('')];
  const tail = tokens.slice(start + length + 2).join('');
  const isLiteral = (token: string) => LITERAL.test(token);
  if (head[0] === '^' && head.slice(1).every(isLiteral) && !/^[*+?{]/.test(tail)) {
    // Empty groups keep the numbers of the later ones.
    const groups = ahead.filter((token, index) => token === '(' && ahead[index + 1] !== '?');
    return {
      pattern: before + '()'.repeat(groups.length) + tail,
      unless: `${before}(?:${refused})`,
    };
  }
  const isLastWord = ahead.every(isLiteral) && (tail === '' || tail === '.*');
  return { pattern: isLastWord ? before + otherThan(ahead) : written };
}
