import type { RequestTarget } from '../../../sdk/index.ts';
import { isAmbiguous, mendRawPath, mendRawQuery, resolveDots, unescapePath } from './url.ts';

/** What nearly every request has: a path without escapes, and a query that needs no mending. */
const PLAIN = /^[\w\-.~!$&'()*+,/:;=@[\]]*(?:\?[!"$-~]*)?$/;

/** A method and URI. It never changes, so a request and its `original` can share one. */
export class Target implements RequestTarget {
  readonly method: string;
  readonly uri: string;
  readonly rawPath: string;
  readonly path: string;
  readonly rawQuery: string;

  constructor(method: string, uri: string) {
    const mark = uri.indexOf('?');
    const rawPath = mark < 0 ? uri : uri.slice(0, mark);
    const rawQuery = mark < 0 ? '' : uri.slice(mark + 1);
    const plain = PLAIN.test(uri);
    this.method = method;
    this.rawPath = plain ? rawPath : mendRawPath(rawPath);
    this.rawQuery = plain ? rawQuery : mendRawQuery(rawQuery);
    this.path = plain ? rawPath : unescapePath(this.rawPath);
    this.uri = plain ? uri : mark < 0 ? this.rawPath : `${this.rawPath}?${this.rawQuery}`;
  }
}

/** The target, without its dot segments if they can be read in more than one way. */
export function settled(target: Target): Target {
  const { method, uri, path, rawPath } = target;
  if (!path.includes('/.') || !isAmbiguous(rawPath)) return target;
  return new Target(method, resolveDots(rawPath) + uri.slice(rawPath.length));
}
