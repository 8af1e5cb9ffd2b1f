import { defineModule, field, placeholderText } from '../../../sdk/index.ts';
import { compileFieldRegexps, parseFieldRegexp, regexpSchema } from './captures.ts';
import { placeholderOfVariable } from './request-values.ts';

export default defineModule({
  id: 'http.matchers.vars_regexp',
  stateless: true,
  description: 'Matches if any of some variables or placeholders fits its regular expression.',
  schema: field.map(regexpSchema, 'By the name of a variable, or by a `{placeholder}`.'),
  caddyfile: { parse: parseFieldRegexp },
  async provision(config) {
    const rules = (await compileFieldRegexps(config)).map(({ key, test }) => ({
      name: placeholderOfVariable(key),
      test,
    }));
    return {
      match: (request) =>
        rules.some(({ name, test }) => test(placeholderText(request.placeholder(name)), request)),
    };
  },
});
