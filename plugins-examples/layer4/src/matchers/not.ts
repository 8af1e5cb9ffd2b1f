import { addUp, defineModule } from 'tsddy/sdk';
import { readMatcherSet } from '../routing/caddyfile.ts';
import { loadMatcherSets } from '../routing/matcher-sets.ts';
import { matcherSetsSchema } from '../routing/schema.ts';

export default defineModule({
  id: 'layer4.matchers.not',
  description: 'Matches if none of some matcher sets does.',
  schema: matcherSetsSchema('The sets.'),
  caddyfile: { parse: (line, previous) => addUp(previous, [readMatcherSet(line)]) },
  async provision(sets, ctx) {
    const inner = await loadMatcherSets(ctx, sets);
    return {
      async match(connection, bytes) {
        const verdict = await inner.match(connection, bytes);
        return verdict === undefined ? undefined : !verdict;
      },
    };
  },
});
