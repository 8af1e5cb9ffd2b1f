import { addUp, defineModule, field } from '../../../sdk/index.ts';
import { anyOf, loadMatcherSets } from '../routing/matcher-sets.ts';

export default defineModule({
  id: 'http.matchers.not',
  stateless: true,
  description: 'Matches if none of some matcher sets does.',
  schema: field.matcherSets('The sets.'),
  caddyfile: { parse: (line, previous) => addUp(previous, [line.moduleMap('http.matchers')]) },
  async provision(sets, ctx) {
    const inner = anyOf(await loadMatcherSets(ctx, sets));
    return {
      match(request) {
        const matched = inner?.match(request);
        return matched instanceof Promise ? matched.then((late) => !late) : !matched;
      },
    };
  },
});
