import type {
  Context,
  HttpMatcher,
  HttpRequest,
  MaybePromise,
  ModuleConfig,
} from '../../../sdk/index.ts';
import { matcherWithBody, mentionsBody } from './body-placeholder.ts';

/** Asks the matchers from `start` on until one gives `decisive`. Waits only for those that wait. */
function askUntil(
  decisive: boolean,
  matchers: readonly HttpMatcher[],
  request: HttpRequest,
  start: number,
): MaybePromise<boolean> {
  for (let index = start; index < matchers.length; index++) {
    const answer = matchers[index]?.match(request);
    if (answer instanceof Promise) {
      return answer.then((late) =>
        Boolean(late) === decisive ? decisive : askUntil(decisive, matchers, request, index + 1),
      );
    }
    if (Boolean(answer) === decisive) return decisive;
  }
  return !decisive;
}

function combine(decisive: boolean, matchers: readonly HttpMatcher[]): HttpMatcher {
  const [only] = matchers;
  if (only && matchers.length === 1) return only;
  return { match: (request) => askUntil(decisive, matchers, request, 0) };
}

/** Matches if all matchers of any set do. Undefined if there is no set, which matches everything. */
export function anyOf(sets: readonly (readonly HttpMatcher[])[]): HttpMatcher | undefined {
  if (sets.length === 0) return undefined;
  return combine(
    true,
    sets.map((set) => combine(false, set)),
  );
}

export async function loadMatcherSets(
  ctx: Context,
  configs: readonly ModuleConfig[] = [],
): Promise<HttpMatcher[][]> {
  const sets = [];
  for (const config of configs) {
    const first = [];
    // These are asked last, so that a request that the others turn down keeps streaming its body.
    const withBody = [];
    for (const [name, matcher] of await ctx.loadMap('http.matchers', config)) {
      if (mentionsBody(config[name])) withBody.push(matcherWithBody(matcher));
      else first.push(matcher);
    }
    sets.push(first.concat(withBody));
  }
  return sets;
}
