import { hasInnerWildcard, wildcardOf } from './host-set.ts';
import type { Route } from './route.ts';

/** The first of some rising numbers that is at least `from`. */
function firstFrom(numbers: readonly number[] | undefined, from: number): number {
  if (!numbers) return Infinity;
  let low = 0;
  let high = numbers.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((numbers[middle] ?? 0) < from) low = middle + 1;
    else high = middle;
  }
  return numbers[low] ?? Infinity;
}

/** Skips the routes of other sites, so that 10,000 sites cost a request no more than one. */
export class HostIndex {
  readonly #byHost = new Map<string, number[]>();
  readonly #forAnyHost: number[] = [];
  #hasWildcards = false;

  constructor(routes: readonly Route[]) {
    for (const [index, { needsHost, hosts }] of routes.entries()) {
      if (!needsHost || hosts.some(hasInnerWildcard)) {
        this.#forAnyHost.push(index);
        continue;
      }
      for (const host of hosts) this.#byHost.getOrInsert(host, []).push(index);
      this.#hasWildcards ||= hosts.some((host) => host.startsWith('*'));
    }
  }

  /** The first route from `from` on that a request for this host could match, or Infinity. */
  next(hostname: string, from: number): number {
    const wildcard = this.#hasWildcards ? this.#byHost.get(wildcardOf(hostname)) : undefined;
    return Math.min(
      firstFrom(this.#forAnyHost, from),
      firstFrom(this.#byHost.get(hostname), from),
      firstFrom(wildcard, from),
    );
  }
}
