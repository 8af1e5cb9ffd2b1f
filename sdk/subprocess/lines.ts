import type { Readable } from 'node:stream';

/** Progress bars end their lines with a carriage return alone. */
const LINE = /[^\r\n]{1,16384}/g;

/** Calls `listener` with each line that is not empty. A very long one comes in parts. */
export async function eachLine(stream: Readable, listener: (line: string) => void): Promise<void> {
  let rest = '';
  for await (const chunk of stream.setEncoding('utf8')) {
    const parts = `${rest}${chunk}`.match(LINE) ?? [];
    rest = /[\r\n]/.test(chunk.at(-1)) ? '' : (parts.pop() ?? '');
    for (const part of parts) listener(part);
  }
  if (rest) listener(rest);
}
