import { defineModule, field, HttpError } from 'tsddy/sdk';

export default defineModule({
  id: 'http.handlers.nginx_body_limit',
  description: 'Answers 413 to a Content-Length over a limit, even if nothing would read the body.',
  schema: field.object({ max_size: field.integer('The limit in bytes. None by default.') }),
  provision: ({ max_size }) => ({
    explain: 'run',
    handle(request, _, next) {
      if (max_size && Number(request.headers.get('content-length')) > max_size) {
        throw new HttpError(413, `the body is over client_max_body_size, ${max_size} bytes`);
      }
      return next();
    },
  }),
});
