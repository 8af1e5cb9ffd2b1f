import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';

export const hasWildcard = (pattern: string): boolean => /[*?]/.test(pattern);

function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    if (['ENOENT', 'ENOTDIR'].includes(Object(error).code)) return [];
    throw error;
  }
}

function namesMatching(segment: string, folder: string): string[] {
  if (!hasWildcard(segment)) return [segment];
  const escaped = segment.replace(/[$()+.[\\\]^{|}]/g, '\\$&');
  const pattern = new RegExp(`^${escaped.replaceAll('?', '.').replaceAll('*', '.*')}$`, 'su');
  // A leading star passes over hidden files, such as those that editors leave behind.
  const isHidden = (name: string) => segment.startsWith('*') && name.startsWith('.');
  return namesIn(folder).filter((name) => pattern.test(name) && !isHidden(name));
}

/** The paths that a pattern stands for, in order. A relative one starts from `folder`. */
export function expandGlob(folder: string, pattern: string): string[] {
  const { root } = path.parse(pattern);
  let found = [path.resolve(folder, root)];
  for (const segment of path.normalize(pattern.slice(root.length)).split(path.sep)) {
    found = found.flatMap((each) => namesMatching(segment, each).map((n) => path.join(each, n)));
  }
  return found.filter((each) => existsSync(each));
}
