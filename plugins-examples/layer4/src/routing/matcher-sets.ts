import type { Context, ModuleConfig } from 'tsddy/sdk';
import type { Layer4Matcher, Layer4Verdict } from '../contract.ts';

/** One matcher that says `decisive` settles it, even while others cannot tell yet. */
const combine = (matchers: readonly Layer4Matcher[], decisive: boolean): Layer4Matcher => ({
  async match(connection, bytes) {
    let verdict: Layer4Verdict = !decisive;
    for (const matcher of matchers) {
      const own = await matcher.match(connection, bytes);
      if (own === decisive) return decisive;
      if (own === undefined) verdict = undefined;
    }
    return verdict;
  },
});

/** Matches if all matchers of any set do. */
export async function loadMatcherSets(ctx: Context, configs: readonly ModuleConfig[]) {
  const sets = [];
  for (const config of configs) {
    const matchers = await ctx.loadMap('layer4.matchers', config);
    sets.push(combine([...matchers.values()], false));
  }
  return combine(sets, true);
}
