import { isUtf8 } from 'node:buffer';
import { ConfigError } from './errors.ts';

const hint = 'save it as UTF-8';

/** Without a byte-order mark, UTF-16 shows by the zero byte in each ASCII character. */
function utf16Order(bytes: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  const sample = bytes.subarray(0, 4096);
  const zerosAt = (parity: number) => sample.filter((byte, i) => !byte && i % 2 === parity).length;
  const [even, odd] = [zerosAt(0), zerosAt(1)];
  if (Math.abs(even - odd) <= sample.length / 8) return undefined;
  return odd > even ? 'utf-16le' : 'utf-16be';
}

function firstLineThatIsNotUtf8(bytes: Uint8Array): number {
  for (let line = 1, start = 0; ; line++) {
    const end = bytes.indexOf(0x0a, start);
    if (end < 0 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}

/**
 * The text of a file as people save it: UTF-8 or UTF-16, with or without a byte-order mark, which is
 * dropped. Line ends are kept. Any other encoding throws a `ConfigError` that points into `file`.
 */
export function decodeText(bytes: Uint8Array, file: string): string {
  const refuse = (message: string, line: number) =>
    new ConfigError(message, { source: { file, line }, hint });
  const order = utf16Order(bytes);
  if (!order && !isUtf8(bytes)) {
    const message = "the file's encoding is not UTF-8 or UTF-16; it may be a legacy code page";
    throw refuse(message, firstLineThatIsNotUtf8(bytes));
  }
  const text = new TextDecoder(order).decode(bytes);
  const lineAt = (index: number) => text.slice(0, index).split('\n').length;
  const zero = text.indexOf('\0');
  if (zero >= 0) {
    throw refuse('the file has a zero byte: it is binary, or its encoding is UTF-32', lineAt(zero));
  }
  const damaged = order ? text.indexOf('\ufffd') : -1;
  if (damaged >= 0) throw refuse("the file's UTF-16 encoding is damaged", lineAt(damaged));
  return text;
}
