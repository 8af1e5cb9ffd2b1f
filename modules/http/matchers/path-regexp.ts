import { defineModule } from '../../../sdk/index.ts';
import { compileCapturing, parseRegexpName, regexpSchema } from './captures.ts';
import { normalPath } from './path/normal-form.ts';

export default defineModule({
  id: 'http.matchers.path_regexp',
  stateless: true,
  description: 'Matches the decoded and cleaned path by a regular expression.',
  schema: regexpSchema,
  caddyfile: {
    parse(line, previous) {
      if (previous) throw line.error('a set can have only one path_regexp', 'join them with |');
      return { ...parseRegexpName(line, 1), pattern: line.arg('regular expression') };
    },
  },
  async provision(config) {
    const test = await compileCapturing(config);
    return { match: (request) => test(normalPath(request), request) };
  },
});
