import { addUp, defineModule, field, placeholderText } from '../../../sdk/index.ts';
import { placeholderOfVariable } from './request-values.ts';

export default defineModule({
  id: 'http.matchers.vars',
  stateless: true,
  description: 'Matches if any of some variables or placeholders has one of its values.',
  schema: field.map(
    field.strings('Exact values. Placeholders are allowed.'),
    'By the name of a variable, or by a `{placeholder}`.',
  ),
  caddyfile: {
    parse(line, previous = {}) {
      const key = line.arg('variable');
      const earlier = Object.hasOwn(previous, key) ? previous[key] : undefined;
      return addUp(previous, { [key]: addUp(earlier, line.args(1)) });
    },
  },
  provision(config, ctx) {
    const rules = Object.entries(config).map(([key, values]) => ({
      name: placeholderOfVariable(key),
      values: values.map((value) => ctx.placeholders(value, { unknown: 'empty' })),
    }));
    return {
      match: (request) =>
        rules.length === 0 ||
        rules.some(({ name, values }) => {
          const actual = placeholderText(request.placeholder(name));
          return values.some((value) => value(request) === actual);
        }),
    };
  },
});
