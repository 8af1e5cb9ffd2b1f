import { HeaderMap, headerKey } from '../http/headers.ts';
import { MalformedMessage, type MessageKind } from './malformed.ts';

const WITHOUT_CONTROLS = /(?:[\t -~\x80-\xff]*\r?\n)*$/y;
/** Each line costs far more than its bytes, and some work grows with the square of their number. */
const MOST_FIELDS = 10_000;

const isSpace = (text: string, at: number) => text.charCodeAt(at) <= 0x20;

/** `trim` would also take 0xA0, which here is part of a UTF-8 character. */
function trimmed(text: string, start: number, end: number): string {
  while (start < end && isSpace(text, start)) start++;
  while (start < end && isSpace(text, end - 1)) end--;
  return text.slice(start, end);
}

/**
 * Reads header lines from `start` to the blank line that ends `text`, and joins folded ones. An
 * invalid name fails a request, and is left out of a response.
 */
export function parseFields(kind: MessageKind, text: string, start = 0): HeaderMap {
  WITHOUT_CONTROLS.lastIndex = start;
  if (!WITHOUT_CONTROLS.test(text))
    throw new MalformedMessage(kind, 'a control character in a header');
  const isStrict = kind === 'request';
  const wire: string[] = [];
  let isKept = false;
  for (let at = start, end; (end = text.indexOf('\n', at)) < text.length - 1; at = end + 1) {
    if (isSpace(text, at) && at > start) {
      const more = trimmed(text, at, end);
      if (isKept && more) wire.push(wire.at(-1) ? `${wire.pop()} ${more}` : wire.pop() + more);
      continue;
    }
    const colon = text.indexOf(':', at);
    const hasColon = colon >= 0 && colon < end;
    const name = !hasColon ? '' : isStrict ? text.slice(at, colon) : trimmed(text, at, colon);
    isKept = headerKey(name) !== undefined;
    if (isKept) wire.push(name, trimmed(text, colon + 1, end));
    else if (isStrict || !hasColon) {
      throw new MalformedMessage(kind, 'a malformed header', text.slice(at, end));
    }
    if (wire.length > 2 * MOST_FIELDS) {
      throw new MalformedMessage(kind, `over ${MOST_FIELDS} headers`, undefined, 431);
    }
  }
  return HeaderMap.fromWire(wire);
}

/** Headers as lines, each with its line end and with one byte in each character. */
export function fieldLines(headers: HeaderMap): string {
  const wire = headers.toWire();
  let text = '';
  for (let i = 0; i < wire.length; i += 2) text += `${wire[i]}: ${wire[i + 1]}\r\n`;
  return text;
}
