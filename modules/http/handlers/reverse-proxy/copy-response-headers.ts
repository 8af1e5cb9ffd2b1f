import { defineModule, field } from '../../../../sdk/index.ts';
import { dropHopHeaders } from './exchange/hop-headers.ts';
import { heldResponse } from './exchange/interception.ts';

const schema = field.object({
  include: field.strings('The only headers to copy. All by default.'),
  exclude: field.strings('Headers not to copy.'),
});

export default defineModule({
  id: 'http.handlers.copy_response_headers',
  stateless: true,
  description: "In the handle_response routes of a proxy: copies the back end's response headers.",
  schema,
  caddyfile: { directive: 'copy_response_headers', parse: (line) => line.options(schema) },
  provision({ include = [], exclude = [] }, ctx) {
    if (include.length > 0 && exclude.length > 0)
      throw ctx.error('use include or exclude, not both');
    const listed = new Set([...include, ...exclude].map((name) => name.toLowerCase()));
    // The length belongs to the back end's body, and only `copy_response` sends that.
    const isLeftOut = (name: string) =>
      name === 'content-length' || listed.has(name) !== include.length > 0;
    return {
      explain: 'pass',
      handle(request, response, next) {
        const headers = heldResponse(request, 'copy_response_headers').answer.head.headers.clone();
        dropHopHeaders(headers);
        headers.deleteWhere(isLeftOut);
        response.headers.appendAll(headers);
        return next();
      },
    };
  },
});
