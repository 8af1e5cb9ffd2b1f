import { setTimeout as sleep } from 'node:timers/promises';
import { parseRetryAfter } from '../units.ts';
import type { HttpAnswer } from './http-client.ts';
import { RequestError } from './request-error.ts';

/** When a request is sent again. Times are milliseconds. */
export interface RetryOptions {
  /** How often a request may be repeated. 0 unless given. */
  readonly retries?: number;
  /**
   * Whether the server may safely act on the request twice. Unless given, it is true for GET, HEAD,
   * OPTIONS, PUT and DELETE. Such a request is repeated after a lost connection, a timeout, and the
   * statuses 500, 502, 503 and 504. Any request is repeated if it never left, and after 408 and 429.
   */
  readonly idempotent?: boolean;
  /** Recognizes other answers by which a service says that it did nothing and is to be asked later. */
  readonly isBusy?: (answer: HttpAnswer) => boolean;
  /** The first pause where there is no Retry-After. It doubles each time. 250 unless given. */
  readonly retryDelay?: number;
  /** Where the doubling stops. A minute unless given. */
  readonly maxRetryDelay?: number;
  /** An answer whose Retry-After asks for a longer pause than this is final. A minute unless given. */
  readonly maxRetryAfter?: number;
}

export const isIdempotent = (method: string): boolean =>
  /^(GET|HEAD|OPTIONS|PUT|DELETE)$/.test(method);

/**
 * The retry policy of `HttpClient`, for a request that must be made anew each time, as a signed one
 * must. Gives the outcome of the first attempt that is not worth repeating, or of the last. Of the
 * errors, only a `RequestError` is ever repeated, and `idempotent` is false unless given.
 *
 * @example
 * const answer = await withRetries(() => client.request(url, sign(body)), { retries: 3, signal });
 */
export async function withRetries(
  attempt: () => Promise<HttpAnswer>,
  options: RetryOptions & { readonly signal?: AbortSignal },
): Promise<HttpAnswer> {
  const { retries = 0, retryDelay = 250, maxRetryDelay = 60_000, maxRetryAfter = 60_000 } = options;
  const { idempotent, isBusy, signal } = options;
  const isRepeatable = (answer: HttpAnswer) =>
    [408, 429].includes(answer.status) ||
    (idempotent && [500, 502, 503, 504].includes(answer.status)) ||
    isBusy?.(answer);

  for (let repeats = 0; repeats < retries; repeats++) {
    let pause = Math.min(retryDelay * 2 ** repeats, maxRetryDelay);
    try {
      const answer = await attempt();
      const asked = parseRetryAfter(answer.headers['retry-after']);
      if (!isRepeatable(answer) || (asked ?? 0) > maxRetryAfter) return answer;
      pause = asked ?? pause;
    } catch (error) {
      const isSafe =
        error instanceof RequestError && error.temporary && (idempotent || !error.sent);
      if (!isSafe) throw error;
    }
    await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
  }
  return attempt();
}
