import { defineModule, field, type CaddyfileLine } from '../../../../sdk/index.ts';

/** The words that are left, with the quotes that they were written in. */
function restAsWritten(line: CaddyfileLine): string {
  const words = [];
  for (let token = line.peek(); token; token = line.peek()) {
    const quote = token.quote === '<<' ? '' : token.quote;
    words.push(quote + line.arg() + quote);
  }
  return words.join(' ');
}

const expr = field.string('A CEL expression that gives true or false.');

export default defineModule({
  id: 'http.matchers.expression',
  deferrable: (config) => !/\{(env|file|system|time)\./.test(JSON.stringify(config)),
  stateless: true,
  description: 'Matches by a CEL expression, with placeholders, and matchers as functions.',
  schema: {
    anyOf: [
      expr,
      field.object(
        { expr, name: field.string('The default name of the regular expressions in it.') },
        { required: ['expr'] },
      ),
    ],
  },
  caddyfile: {
    parse(line, previous) {
      const name = line.remaining > 1 ? undefined : line.matcherName;
      const own = line.remaining > 1 ? restAsWritten(line) : line.arg('expression');
      const earlier = typeof previous === 'object' ? previous.expr : previous;
      const both = earlier === undefined ? own : `(${earlier}\n) && (${own}\n)`;
      return name ? { expr: both, name } : both;
    },
  },
  async provision(config, ctx) {
    const { compileExpression } = await import('./compile.ts');
    return typeof config === 'string'
      ? compileExpression(ctx, config, undefined)
      : compileExpression(ctx, config.expr, config.name);
  },
});
