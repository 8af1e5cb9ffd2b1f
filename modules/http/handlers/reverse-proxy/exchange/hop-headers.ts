import type { HeaderMap } from '../../../../../sdk/index.ts';

const HOP_BY_HOP = new Set([
  'alt-svc',
  'connection',
  'http2-settings',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authorization',
  'proxy-connection',
  'te',
  'transfer-encoding',
  'upgrade',
]);

const isHopByHop = (name: string) => HOP_BY_HOP.has(name);

/** The comma-separated words of a header, in lower case. */
export const wordsOf = (headers: HeaderMap, name: string): string[] =>
  headers.getAll(name).flatMap((line) =>
    line
      .toLowerCase()
      .split(',')
      .map((word) => word.trim()),
  );

/** Removes the headers that concern one connection only, and those that Connection says do. */
export function dropHopHeaders(headers: HeaderMap): void {
  const lines = headers.getAll('connection');
  const isUsual = lines.length === 0 || (lines.length === 1 && lines[0] === 'keep-alive');
  if (isUsual) return headers.deleteWhere(isHopByHop);
  const named = new Set(wordsOf(headers, 'connection'));
  headers.deleteWhere((name) => isHopByHop(name) || named.has(name));
}
