import { compilePattern, defineModule, field, type CaddyfileLine, type ConfigOf } from 'tsddy/sdk';
import { MOST_MATCHING_BYTES } from '../routing/router.ts';

const schema = field.object(
  {
    pattern: field.string("A regular expression in Go's syntax."),
    count: {
      ...field.integer('How many bytes to wait for and match against. 4 by default.'),
      minimum: 0,
      maximum: MOST_MATCHING_BYTES,
    },
    hex: field.boolean('Matches against the bytes in upper-case hexadecimal, and not as UTF-8.'),
  },
  { required: ['pattern'] },
);

function parse(line: CaddyfileLine) {
  const config: ConfigOf<typeof schema> = { pattern: line.arg('pattern') };
  while (line.remaining > 0) {
    if (line.peek()?.text === 'hex') config.hex = Boolean(line.arg());
    else config.count = line.integer('count');
  }
  return config;
}

export default defineModule({
  id: 'layer4.matchers.regexp',
  description: 'Matches the first bytes against a regular expression.',
  schema,
  caddyfile: { parse },
  async provision(config, ctx) {
    const pattern = await compilePattern(ctx.placeholders(config.pattern)());
    const count = config.count || 4;
    return {
      match(_, bytes) {
        if (bytes.length < count) return undefined;
        const start = bytes.subarray(0, count);
        return pattern.test(config.hex ? start.toString('hex').toUpperCase() : start.toString());
      },
    };
  },
});
