import { addUp, defineModule, field } from '../../../sdk/index.ts';

/** Back ends disagree on what semicolons and broken escapes mean. */
const DOUBTFUL = /;|%(?![\da-f]{2})/i;

export default defineModule({
  id: 'http.matchers.query',
  stateless: true,
  description: 'Matches parameters of the query; with none given, a request without any.',
  schema: field.map(
    field.strings('Exact values, or `*` for any.'),
    'Parameters that must all have one of their values. Placeholders are allowed.',
  ),
  caddyfile: {
    parse(line, previous = {}) {
      let wanted = previous;
      for (const pair of line.args().filter(Boolean)) {
        const [name = '', ...value] = pair.split('=');
        if (value.length === 0) throw line.error(`"${pair}" has no value`, `write ${pair}=*`);
        const earlier = Object.hasOwn(wanted, name) ? wanted[name] : undefined;
        wanted = addUp(wanted, { [name]: addUp(earlier, [value.join('=')]) });
      }
      return wanted;
    },
  },
  provision(config, ctx) {
    const compile = (text: string) => ctx.placeholders(text, { unknown: 'empty' });
    const rules = Object.entries(config).map(([name, values]) => ({
      nameOf: compile(name),
      values: values.map(compile),
      takesAny: values.includes('*'),
    }));
    if (rules.length === 0) return { match: (request) => request.query.size === 0 };
    return {
      match: (request) =>
        !DOUBTFUL.test(request.rawQuery) &&
        rules.every(({ nameOf, values, takesAny }) => {
          const actual = request.query.getAll(nameOf(request));
          return takesAny ? actual.length > 0 : values.some((of) => actual.includes(of(request)));
        }),
    };
  },
});
