/** Part of a file. */
export interface Range {
  readonly start: number;
  readonly length: number;
}

/** More would let a short request cause a great many reads. */
const MOST_RANGES = 100;

/**
 * The parts that a Range header asks for. An empty list means that none can be given, or that the
 * header is malformed; undefined, that the whole file should be sent instead.
 */
export function parseRanges(header: string, size: number): Range[] | undefined {
  if (size === 0) return undefined;
  if (!/^bytes=/i.test(header)) return [];
  const items = header.slice('bytes='.length).split(',');
  if (items.length > MOST_RANGES) return undefined;
  const ranges = [];
  for (const item of items.map((each) => each.trim()).filter(Boolean)) {
    const [, first, last] = /^(\d*) *- *(\d*)$/.exec(item) ?? [];
    if (!first && !last) return [];
    if (first && last && Number(last) < Number(first)) return [];
    const start = first ? Number(first) : Math.max(size - Number(last), 0);
    const end = first && last ? Math.min(Number(last) + 1, size) : size;
    if (start < end) ranges.push({ start, length: end - start });
  }
  return ranges.reduce((sum, { length }) => sum + length, 0) > size ? undefined : ranges;
}

export const contentRange = ({ start, length }: Range, size: number): string =>
  `bytes ${start}-${start + length - 1}/${size}`;

/** A body of several ranges: its type, and its pieces in order. */
export function multipart(ranges: readonly Range[], size: number, type: string | undefined) {
  const boundary = crypto.randomUUID().replaceAll('-', '');
  const typeLine = type ? `Content-Type: ${type}\r\n` : '';
  const pieces = ranges.flatMap((range, index) => {
    const head = `--${boundary}\r\nContent-Range: ${contentRange(range, size)}\r\n${typeLine}\r\n`;
    return [Buffer.from(index === 0 ? head : `\r\n${head}`), range];
  });
  pieces.push(Buffer.from(`\r\n--${boundary}--\r\n`));
  return { type: `multipart/byteranges; boundary=${boundary}`, pieces };
}
