import { addUp, defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'http.matchers.method',
  stateless: true,
  description: 'Matches the method.',
  schema: field.strings('Methods, in any case.'),
  caddyfile: { parse: (line, previous) => addUp(previous, line.args(1)) },
  provision(config) {
    const methods = config.map((method) => method.toUpperCase());
    return { match: (request) => methods.includes(request.method) };
  },
});
