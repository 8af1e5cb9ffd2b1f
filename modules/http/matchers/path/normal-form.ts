// The forms of a path that matchers and rewrites compare, so that no other spelling gets past them.
import type { HttpRequest } from '../../../../sdk/index.ts';
import { cleanPath, cleanRawPath } from '../../request/url.ts';

type Paths = Pick<HttpRequest, 'path' | 'rawPath' | 'cleanPath'>;

const onWindows = () => process.platform === 'win32';

/** Windows ignores dots and spaces at the end of every name. */
function trimName(name: string): string {
  if (name === '.' || name === '..') return name;
  let end = name.length;
  while (name[end - 1] === '.' || name[end - 1] === ' ') end--;
  return name.slice(0, end);
}

/** The decoded, cleaned path, as the system's own file names would read it. */
export function normalPath(request: Paths, keepEmptySegments = false): string {
  if (onWindows()) {
    return cleanPath(request.path.split(/[/\\]/).map(trimName).join('/'), keepEmptySegments);
  }
  return keepEmptySegments ? cleanPath(request.path, true) : request.cleanPath;
}

/** Like `normalPath`, but still encoded. */
export function normalRawPath({ rawPath }: Paths, keepEmptySegments: boolean): string {
  if (!onWindows()) return cleanRawPath(rawPath, keepEmptySegments);
  const plain = rawPath.replace(/%5c/gi, '%2f').replace(/%2e/gi, '.').replaceAll('%20', ' ');
  const trimmed = plain.split(/(\/|%2f)/i).map(trimName);
  return cleanRawPath(trimmed.join('').replaceAll(' ', '%20'), keepEmptySegments);
}
