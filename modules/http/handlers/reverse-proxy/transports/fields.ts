import { HeaderMap } from '../../../../../sdk/index.ts';

const CONTROL = /[^\t\r\n -~\x80-\xff]|\r[^\n]/;
const TOKEN = /^[!#$%&'*+.^_`|~\w-]+$/;
const MOST_QUOTED = 40;

const isSpace = (text: string, at: number) => text.charCodeAt(at) <= 0x20;

/** `trim` would also take 0xA0, which here is part of a UTF-8 character. */
function trimmed(text: string, start: number, end: number): string {
  while (start < end && isSpace(text, start)) start++;
  while (start < end && isSpace(text, end - 1)) end--;
  return text.slice(start, end);
}

/** An error that shows the start of what a back end sent. */
export const malformed = (what: string, text: string): Error =>
  new Error(`it sent a malformed ${what}: ${JSON.stringify(text.slice(0, MOST_QUOTED))}`);

/** Reads header lines up to the blank one. Folded lines are joined, and invalid names left out. */
export function parseFields(text: string, start = 0): HeaderMap {
  if (CONTROL.test(text)) throw new Error('it sent a control character in a header');
  const wire: string[] = [];
  let isKept = false;
  for (let at = start, end; (end = text.indexOf('\n', at)) < text.length - 1; at = end + 1) {
    if (isSpace(text, at) && at > start) {
      if (isKept) wire.push(`${wire.pop()} ${trimmed(text, at, end)}`);
      continue;
    }
    const colon = text.indexOf(':', at);
    if (colon < 0 || colon > end) throw malformed('header', text.slice(at, end));
    const name = trimmed(text, at, colon);
    isKept = TOKEN.test(name);
    if (isKept) wire.push(name, trimmed(text, colon + 1, end));
  }
  return HeaderMap.fromWire(wire);
}
