import { defineModule, field } from 'tsddy/sdk';
import { compileTarget, decodedField } from './target-text.ts';

export default defineModule({
  id: 'http.handlers.nginx_upstream_uri',
  description: 'Gives later handlers a URI with its escapes as they are; `rewrite` decodes `%2F`.',
  schema: field.object({
    uri: field.string('The path and query. Empty changes nothing.'),
    decoded: decodedField,
  }),
  provision({ uri, decoded }, ctx) {
    const uriOf = compileTarget(ctx, 'path', uri, decoded);
    return {
      explain: 'run',
      async handle(request, _, next) {
        const own = request.uri;
        const target = uriOf(request) || own;
        // `$args` may still be read, for a header or to choose the back end.
        let ownQuery: string | undefined = request.rawQuery;
        request.providePlaceholders((name) =>
          name === 'http.request.uri.query' ? ownQuery : undefined,
        );
        request.uri = target.startsWith('/') ? target : `/${target}`;
        try {
          await next();
        } finally {
          // An error page goes on from the request's own URI.
          request.uri = own;
          ownQuery = undefined;
        }
      },
    };
  },
});
