import { defineModule } from '../../../../sdk/index.ts';
import { routeWithValue } from '../value-route.ts';
import { parseUri } from './caddyfile.ts';
import { compileRewrite } from './compile.ts';
import { rewriteSchema } from './schema.ts';

export default defineModule({
  id: 'http.handlers.rewrite',
  stateless: true,
  description: 'Changes the method and URI that later handlers see.',
  schema: rewriteSchema,
  caddyfile: [
    {
      directive: 'rewrite',
      routes: (line) => routeWithValue(line, 'URI', (uri) => ({ handler: 'rewrite', uri })),
    },
    { directive: 'uri', parse: parseUri },
    { directive: 'method', parse: (line) => ({ method: line.arg('method') }) },
  ],
  async provision(config, ctx) {
    const rewrite = await compileRewrite(ctx, config);
    return {
      explain: 'run',
      handle(request, _, next) {
        rewrite(request);
        if (ctx.log.enabled('debug')) {
          ctx.log.debug('rewrote request', { method: request.method, uri: request.uri });
        }
        return next();
      },
    };
  },
});
