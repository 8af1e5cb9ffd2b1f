import type { HttpMatcher } from '../../../sdk/index.ts';

/** What a host matcher tells the router and automatic HTTPS. */
export interface MatchedHosts {
  /** In lower case and ASCII. A label may be `*`. */
  readonly names: readonly string[];
  /** False if it may match other names too, which only a request can tell. */
  readonly complete: boolean;
}

export interface HostMatcher extends HttpMatcher {
  readonly hosts: MatchedHosts;
}

const isHostMatcher = (matcher: HttpMatcher): matcher is HostMatcher => 'hosts' in matcher;

export const hostsOf = (matcher: HttpMatcher): MatchedHosts | undefined =>
  isHostMatcher(matcher) ? matcher.hosts : undefined;

/** The wildcard that covers a name: its first label replaced by `*`. */
export function wildcardOf(hostname: string): string {
  const dot = hostname.indexOf('.');
  return dot < 0 ? '*' : `*${hostname.slice(dot)}`;
}

/** Whether `*` stands anywhere but as the first label, so that no lookup can find the pattern. */
export const hasInnerWildcard = (pattern: string): boolean => pattern.includes('*', 1);

/** Whether a name fits a pattern in which each `*` stands for one whole label. */
export function matchesHost(pattern: string, hostname: string): boolean {
  if (!pattern.includes('*')) return pattern === hostname;
  const wanted = pattern.split('.');
  const labels = hostname.split('.');
  if (wanted.length !== labels.length) return false;
  return wanted.every((label, index) => label === '*' || label === labels[index]);
}

/** Values by host name or pattern, all in lower case. The narrowest entry wins. */
export class HostMap<T> {
  readonly #entries: Map<string, T>;
  readonly #hasWildcards: boolean;
  readonly #patterns: [string, T][];

  constructor(entries: Iterable<[string, T]>) {
    this.#entries = new Map(entries);
    this.#hasWildcards = this.#entries.keys().some((name) => name.includes('*'));
    this.#patterns = [...this.#entries].filter(([name]) => hasInnerWildcard(name));
  }

  get(hostname: string): T | undefined {
    const exact = this.#entries.get(hostname);
    if (exact !== undefined || !this.#hasWildcards) return exact;
    return (
      this.#entries.get(wildcardOf(hostname)) ??
      this.#patterns.find(([pattern]) => matchesHost(pattern, hostname))?.[1]
    );
  }
}
