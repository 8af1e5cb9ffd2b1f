// Which responses must not be run as templates, because they may hold text from a client or a file
// name. A request is known by its headers, which is all that the caller of a subrequest has of it.
import type { HeaderMap } from '../../../../sdk/index.ts';

const marks = new WeakMap<HeaderMap, 'rendered' | 'listing'>();

export const mark = (request: HeaderMap, kind: 'rendered' | 'listing'): void =>
  void marks.set(request, kind);

/** Whether the response is the output of a template, or a listing. */
export const isRendered = (request: HeaderMap): boolean => marks.has(request);

export const isListing = (request: HeaderMap): boolean => marks.get(request) === 'listing';
