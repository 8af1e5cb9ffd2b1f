import { defineModule, field } from 'tsddy/sdk';

export default defineModule({
  id: 'http.handlers.nginx_upstream_uri',
  description: 'Gives later handlers a URI with its escapes as they are; `rewrite` decodes `%2F`.',
  schema: field.object({ uri: field.string('The path and query. Empty changes nothing.') }),
  provision({ uri = '' }, ctx) {
    const uriOf = ctx.placeholders(uri, { unknown: 'empty' });
    return {
      explain: 'run',
      async handle(request, _, next) {
        const own = request.uri;
        const target = uriOf(request) || own;
        request.uri = target.startsWith('/') ? target : `/${target}`;
        try {
          await next();
        } finally {
          // An error page goes on from the request's own URI.
          request.uri = own;
        }
      },
    };
  },
});
