import type { ByteRange } from '../../../../sdk/index.ts';

export const contentRange = ({ start, length }: ByteRange, size: number): string =>
  `bytes ${start}-${start + length - 1}/${size}`;

/** A body of several ranges: its type, and its pieces in order. */
export function multipart(ranges: readonly ByteRange[], size: number, type: string | undefined) {
  const boundary = crypto.randomUUID().replaceAll('-', '');
  const typeLine = type ? `Content-Type: ${type}\r\n` : '';
  const pieces = ranges.flatMap((range, index) => {
    const head = `--${boundary}\r\nContent-Range: ${contentRange(range, size)}\r\n${typeLine}\r\n`;
    return [Buffer.from(index === 0 ? head : `\r\n${head}`), range];
  });
  pieces.push(Buffer.from(`\r\n--${boundary}--\r\n`));
  return { type: `multipart/byteranges; boundary=${boundary}`, pieces };
}
