/** Tests text, where a `*` stood before `literal`, after it, on both sides or on neither. */
export function matchesWildcard(
  text: string,
  literal: string,
  anyStart: boolean,
  anyEnd: boolean,
): boolean {
  if (anyStart) return anyEnd ? text.includes(literal) : text.endsWith(literal);
  return anyEnd ? text.startsWith(literal) : text === literal;
}

/** A pattern in its parts, where a `*` at either end stands for any text. */
export function splitWildcard(pattern: string): [literal: string, start: boolean, end: boolean] {
  return [pattern.replace(/^\*|\*$/g, ''), pattern.startsWith('*'), pattern.endsWith('*')];
}

/** Tests text against a pattern with an optional `*` at either end. */
export function wildcard(pattern: string): (text: string) => boolean {
  const [literal, anyStart, anyEnd] = splitWildcard(pattern);
  return (text) => matchesWildcard(text, literal, anyStart, anyEnd);
}

/** Whether a placeholder holds what a client sent, which must not act as a pattern. */
export const isFromClient = (name: string): boolean => /^http\.(request|regexp)\./.test(name);
