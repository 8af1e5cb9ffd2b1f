import {
  defineModule,
  field,
  type CaddyfileLine,
  type HttpHandler,
  type HttpRequest,
} from '../../../sdk/index.ts';
import { lonePlaceholder } from '../matchers/request-values.ts';
import { withoutEmpty } from './zero-values.ts';

const MOST_BODY_BYTES = 1024 * 1024;

const BODY_ENCODINGS = new Map<string, BufferEncoding>([
  ['{http.response.body}', 'utf8'],
  ['{http.response.body_base64}', 'base64'],
]);

function parseLogAppend(line: CaddyfileLine) {
  const written = line.arg('key');
  const key = written.replace(/^<(?=.)/, '');
  return withoutEmpty({ key, value: line.arg('value'), early: key !== written });
}

/** Logs the start of the response's body, which goes on streaming. */
function loggingBody(key: string, encoding: BufferEncoding): HttpHandler['handle'] {
  return async (request, response, next) => {
    const chunks: Uint8Array[] = [];
    let size = 0;
    const keep = (chunk: Uint8Array) => {
      if (size < MOST_BODY_BYTES) chunks.push(chunk.subarray(0, MOST_BODY_BYTES - size));
      size += chunk.length;
      return chunk;
    };
    const watched = response.wrap(() => ({
      write: (chunk) => response.write(keep(chunk)),
      end: (chunk) => response.end(chunk && keep(chunk)),
      flush: () => response.flush(),
    }));
    try {
      await next(watched);
      if (watched.started) watched.end();
    } finally {
      request.setLogField(key, Buffer.concat(chunks).toString(encoding));
    }
  };
}

export default defineModule({
  id: 'http.handlers.log_append',
  stateless: true,
  description: "Adds a field to the request's entry in the access log.",
  schema: field.object({
    key: field.string('The name of the field.'),
    value: field.string('One placeholder, the name of a variable, or else fixed text.'),
    early: field.boolean('Takes the value before later handlers run, and not after.'),
  }),
  caddyfile: { directive: 'log_append', parse: parseLogAppend },
  provision({ key = '', value = '', early }) {
    const encoding = BODY_ENCODINGS.get(value);
    if (encoding) return { explain: 'pass', handle: loggingBody(key, encoding) };
    const name = lonePlaceholder(value);
    const append = (request: HttpRequest) =>
      request.setLogField(
        key,
        name ? (request.placeholder(name) ?? null) : (request.vars.get(value) ?? value),
      );
    return {
      explain: 'pass',
      handle(request, _, next) {
        if (early) {
          append(request);
          return next();
        }
        let waiting: Promise<void> | undefined;
        try {
          const result = next();
          if (result instanceof Promise) waiting = result.finally(() => append(request));
          return waiting;
        } finally {
          if (!waiting) append(request);
        }
      },
    };
  },
});
