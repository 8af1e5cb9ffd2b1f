import { setTimeout as sleep } from 'node:timers/promises';
import {
  parseDuration,
  type Context,
  type HttpMatcher,
  type HttpRequest,
} from '../../../../../sdk/index.ts';
import { anyOf, loadMatcherSets } from '../../../routing/matcher-sets.ts';
import type { ProxyConfig } from '../schema.ts';
import type { Progress } from './progress.ts';

/** When a request gets another try. */
export interface Retries {
  /** Whether the config lets a request with a body be repeated. */
  readonly mayRepeatBodies: boolean;
  /** Whether there are tries and time left. */
  remain(progress: Progress): boolean;
  /** Matches a request that may be repeated although a back end may have acted on it. */
  readonly repeatable: HttpMatcher;
  /** Matches when the response is one to try again after. */
  readonly unwanted: HttpMatcher | undefined;
  wait(request: HttpRequest): Promise<void>;
}

const RESPONSE_PLACEHOLDER = /\b(reverse_proxy|rp)\.(status_|header\.|upstream\.latency)/;

const onlyGet: HttpMatcher = { match: (request) => request.method === 'GET' };

export async function loadRetries(ctx: Context, config: ProxyConfig['load_balancing'] = {}) {
  const { retries = 0, retry_match = [] } = config;
  const duration = parseDuration(config.try_duration);
  const interval = parseDuration(config.try_interval, duration > 0 ? 250 : 0);
  const isOn = retries > 0 || duration > 0;
  if (!isOn && (retry_match.length > 0 || interval > 0)) {
    ctx.warn('nothing is retried until lb_retries or lb_try_duration is set', 'load_balancing');
  }
  const sets = await loadMatcherSets(ctx, retry_match);
  // An expression about the request alone would also repeat every request that succeeded.
  const aboutResponses = sets.filter((_, index) =>
    RESPONSE_PLACEHOLDER.test(JSON.stringify(retry_match[index]?.expression ?? '')),
  );
  const rules: Retries = {
    mayRepeatBodies: isOn && sets.length > 0,
    remain: (progress) =>
      isOn &&
      progress.retries < (retries || Infinity) &&
      progress.since(progress.startedAt) < (duration || Infinity),
    repeatable: anyOf(sets) ?? onlyGet,
    unwanted: isOn ? anyOf(aboutResponses) : undefined,
    wait: ({ signal }) => sleep(interval, undefined, { signal }).catch(() => undefined),
  };
  return rules;
}
