/** An escaped backslash, or how `JSON.stringify` writes half of a surrogate pair. */
const ESCAPES = /\\\\|\\ud[89ab][\da-f]{2}\\ud[c-f][\da-f]{2}|(\\ud[89a-f][\da-f]{2})/g;

/**
 * An encoded entry with U+FFFD for each lone surrogate, be it raw or a JSON escape. Bytes from a
 * client that are not UTF-8 are held as such, and strict readers refuse a line that has one.
 */
export function validUnicode(line: string): string {
  const whole = line.toWellFormed();
  if (!whole.includes('\\ud')) return whole;
  return whole.replace(ESCAPES, (found, lone) => (lone ? '\\ufffd' : found));
}
