/**
 * Makes a Go template that prints `text`. What could open an action, or end a string that the text
 * stands in, is printed by an action of its own.
 */
export function quoteForGo(text: string, [open, close]: readonly [string, string] = ['{{', '}}']) {
  const [opener] = open;
  return Array.from(text, (character) => {
    if (character === '`') return `${open}printf \`%c\` 96${close}`;
    return character === '"' || character === opener
      ? `${open}\`${character}\`${close}`
      : character;
  }).join('');
}
