import {
  defineModule,
  parseHeaderRule,
  responseMatcherSchema,
  type Context,
  type HttpRequest,
} from '../../../sdk/index.ts';
import { headerValues } from './request-values.ts';
import { isFromClient, matchesWildcard, splitWildcard, wildcard } from './wildcard.ts';

function compileValue(
  ctx: Context,
  pattern: string,
): (value: string, request: HttpRequest) => boolean {
  const whole = ctx.placeholders(pattern, { unknown: 'empty' });
  if (whole.names.length === 0) return wildcard(whole());
  if (!whole.names.some(isFromClient)) return (value, request) => wildcard(whole(request))(value);
  const [middle, anyStart, anyEnd] = splitWildcard(pattern);
  const literal = ctx.placeholders(middle, { unknown: 'empty' });
  return (value, request) => matchesWildcard(value, literal(request), anyStart, anyEnd);
}

export default defineModule({
  id: 'http.matchers.header',
  stateless: true,
  description: 'Matches request headers by their values, in which placeholders are allowed.',
  schema: responseMatcherSchema.properties.headers,
  caddyfile: { parse: parseHeaderRule },
  provision(rules, ctx) {
    const checks = Object.entries(rules).map(([written, patterns]) => {
      const name = written.toLowerCase();
      const tests = patterns?.map((pattern) => compileValue(ctx, pattern));
      return (request: HttpRequest) => {
        const values = headerValues(request, name);
        if (!tests) return values.length === 0;
        if (tests.length === 0) return values.length > 0;
        return values.some((value) => tests.some((test) => test(value, request)));
      };
    });
    return { match: (request) => checks.every((check) => check(request)) };
  },
});
