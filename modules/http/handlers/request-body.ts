import { Readable } from 'node:stream';
import { defineModule, field, HttpError, type HttpRequest } from '../../../sdk/index.ts';

async function* atMost(limit: number, body: Readable, declared: number) {
  const tooLarge = () => new HttpError(413, `the request body is over ${limit} bytes`);
  if (declared > limit) throw tooLarge();
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > limit) throw tooLarge();
    yield chunk;
  }
}

/** As in Caddy, it is reading the body that fails, so a handler that needs none still answers. */
function limitBody(request: HttpRequest, limit: number): void {
  const { body } = request;
  const declared = Number(request.headers.get('content-length'));
  if (!body) return;
  request.body = Readable.from(atMost(limit, body, declared), { objectMode: false })
    // A body may fail while nobody reads it.
    .on('error', () => undefined)
    .once('close', () => body.destroy());
}

function replaceBody(request: HttpRequest, text: string): void {
  const bytes = Buffer.from(text);
  request.body?.destroy();
  request.body = Readable.from(bytes, { objectMode: false });
  request.headers.set('Content-Length', String(bytes.length));
}

const schema = field.object({
  max_size: field.size('Reading more bytes than this gives 413. No limit by default.'),
  set: field.string("A body in place of the client's. Placeholders are allowed."),
});

export default defineModule({
  id: 'http.handlers.request_body',
  stateless: true,
  description: 'Limits or replaces the body of the request.',
  schema,
  caddyfile: { directive: 'request_body', parse: (line) => line.options(schema) },
  provision({ max_size: limit = 0, set }, ctx) {
    const replacement = set ? ctx.placeholders(set, { unknown: 'empty' }) : undefined;
    return {
      explain: 'run',
      handle(request, _, next) {
        if (replacement) replaceBody(request, replacement(request));
        if (limit > 0) limitBody(request, limit);
        return next();
      },
    };
  },
});
