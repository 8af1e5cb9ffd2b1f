import { Asset, type ReadAsset } from './assets.ts';

/** Makes stack traces name source files and lines. Nothing is read before a trace is. */
export function mapStackTraces(read: ReadAsset, base: string): void {
  const format = Error.prepareStackTrace;
  const position = new RegExp(`${RegExp.escape(base)}(\\w+\\.js):(\\d+):\\d+`, 'g');
  let sources: string[] | undefined;

  function original(whole: string, chunk: string, line: string): string {
    const table = read(Asset.linesOf(chunk));
    const offset = (Number(line) - 1) * 8;
    if (!table || offset >= table.length || table.readUInt32LE(offset + 4) === 0) return whole;
    sources ??= String(read(Asset.sources)).split('\n');
    return `${sources[table.readUInt32LE(offset)]}:${table.readUInt32LE(offset + 4)}`;
  }
  Error.prepareStackTrace = (error, frames) =>
    String(format(error, frames)).replace(position, original);
}
