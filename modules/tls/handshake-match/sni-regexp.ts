import { compilePattern, defineModule, field } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.handshake_match.sni_regexp',
  description: 'Matches the name that the client asks for against a regular expression.',
  schema: field.object(
    {
      name: field.string('A label for the expression. A handshake has no placeholders to set.'),
      pattern: field.string("The expression, in Go's syntax. The name is in lower case."),
    },
    { required: ['pattern'] },
  ),
  caddyfile: {
    parse: (line) => ({
      ...(line.remaining > 1 && { name: line.arg() }),
      pattern: line.arg('pattern'),
    }),
  },
  async provision(config) {
    const pattern = await compilePattern(config.pattern);
    return { match: ({ serverName }) => pattern.test(serverName) };
  },
});
