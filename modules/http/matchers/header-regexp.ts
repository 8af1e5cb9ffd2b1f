import { defineModule, field } from '../../../sdk/index.ts';
import { compileFieldRegexps, parseFieldRegexp, regexpSchema } from './captures.ts';
import { headerValues } from './request-values.ts';

export default defineModule({
  id: 'http.matchers.header_regexp',
  stateless: true,
  description: 'Matches request headers by regular expressions.',
  schema: field.map(regexpSchema, 'By header name. Each header needs a value that matches.'),
  caddyfile: { parse: parseFieldRegexp },
  async provision(config) {
    const rules = await compileFieldRegexps(config);
    return {
      match: (request) =>
        rules.every(({ key, test }) =>
          headerValues(request, key.toLowerCase()).some((value) => test(value, request)),
        ),
    };
  },
});
