import {
  compileResponseMatcher,
  defineModule,
  type HeaderMap,
  type HttpRequest,
  type HttpResponse,
  type MaybePromise,
  type Next,
  type ResponseMatcher,
} from '../../../../sdk/index.ts';
import { stripSuffixes, withSuffix } from './etags.ts';
import { cachingFiles } from './file-cache.ts';
import { negotiator, varyByEncoding } from './negotiation.ts';
import { COMPRESSIBLE_TYPES, parseEncode, schema } from './schema.ts';
import { EncodingSink } from './sink.ts';

const NEVER_ENCODED = new Set([101, 204, 205, 206]);

const forbidsChange = (headers: HeaderMap) =>
  headers.has('cache-control') &&
  headers.getAll('cache-control').some((value) => /no-transform/i.test(value));

const isCompressible: ResponseMatcher = (_, headers) => {
  const type = headers.get('content-type')?.toLowerCase() ?? '';
  return COMPRESSIBLE_TYPES.some((start) => type.startsWith(start));
};

/** A 304 says what the 200 did: that it varies, and the tag that the client knows it by. */
function completeNotModified(headers: HeaderMap, encoding: string, clientTags = ''): void {
  varyByEncoding(headers);
  const etag = headers.get('etag');
  const suffixed = etag && withSuffix(etag, encoding);
  if (suffixed && clientTags.includes(suffixed)) headers.set('Etag', suffixed);
}

export default defineModule({
  id: 'http.handlers.encode',
  stateless: true,
  description: 'Compresses responses.',
  schema,
  caddyfile: { directive: 'encode', parse: parseEncode },

  async provision(config, ctx) {
    const encoders = await ctx.loadMap('http.encoders', config.encodings);
    const offers = Array.from(encoders.values(), (encoder) => ({
      encoding: encoder.encoding,
      encoder,
      encodeFile: cachingFiles(encoder),
    }));
    const prefer = (config.prefer ?? []).map((name, index) => {
      const encoding = encoders.get(name)?.encoding;
      if (!encoding) throw ctx.error(`"${name}" is not among the encodings`, 'prefer', index);
      return encoding;
    });
    const negotiate = negotiator(offers, prefer);
    const matches = config.match ? compileResponseMatcher(config.match) : isCompressible;
    const minimumLength = config.minimum_length || 512;

    const qualifies = ({ status, headers }: HttpResponse) =>
      !NEVER_ENCODED.has(status) &&
      !headers.has('content-encoding') &&
      !forbidsChange(headers) &&
      matches(status, headers);

    function handle(request: HttpRequest, response: HttpResponse, next: Next): MaybePromise<void> {
      const accepted = negotiate(request.headers);
      const [best] = accepted;
      if (!best || request.method === 'CONNECT' || forbidsChange(request.headers)) return next();
      const clientTags = stripSuffixes(request.headers, best.encoding);
      let sink: EncodingSink | undefined;
      const inner = response.wrap((started) => {
        if (started.status === 304)
          return completeNotModified(started.headers, best.encoding, clientTags);
        if (!qualifies(started)) return undefined;
        const isFile = started.file !== undefined;
        return (sink = new EncodingSink(response, {
          request,
          best,
          accepted,
          isFile,
          minimumLength,
        }));
      });
      function finish(): MaybePromise<void> {
        if (inner.started) inner.end();
        else response.status = inner.status;
        return sink?.done;
      }
      function fail(error: unknown): never {
        sink?.abandon();
        throw error;
      }
      let handling;
      try {
        handling = next(inner);
      } catch (error) {
        fail(error);
      }
      return handling instanceof Promise ? handling.then(finish, fail) : finish();
    }

    return { explain: 'pass', handle };
  },
});
