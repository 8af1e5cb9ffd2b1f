// A template is of use only whole and unencoded: a range of it would show its source.
import type { HttpRequest } from '../../../sdk/index.ts';

type TypeTest = (contentType: string) => boolean;

const demands = new WeakMap<HttpRequest, TypeTest[]>();

/** Asks the file server for whole files of some types. Returns the way to take that back. */
export function demandWhole(request: HttpRequest, test: TypeTest): () => void {
  const tests = demands.getOrInsert(request, []);
  tests.push(test);
  return () => void tests.pop();
}

export const isDemandedWhole = (request: HttpRequest, contentType: string): boolean =>
  demands.get(request)?.some((test) => test(contentType)) ?? false;
