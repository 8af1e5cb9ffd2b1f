import { defineModule, field } from 'tsddy/sdk';
import { compileTarget, decodedField } from './target-text.ts';

export default defineModule({
  id: 'http.handlers.nginx_query',
  description: 'Sets the query, and encodes no more of it than nginx does.',
  schema: field.object({
    query: field.string('The query, with placeholders. Empty by default.'),
    decoded: decodedField,
    append: field.boolean("Keeps the request's query after it. Off by default."),
  }),
  provision({ query, decoded, append }, ctx) {
    const queryOf = compileTarget(ctx, 'query', query, decoded);
    return {
      explain: 'run',
      handle(request, _, next) {
        request.rawQuery = [queryOf(request), append && request.rawQuery].filter(Boolean).join('&');
        return next();
      },
    };
  },
});
