import {
  defineModule,
  type HeaderMap,
  type HttpRequest,
  type HttpResponse,
  type Next,
} from '../../../../sdk/index.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { compileResponseMatcher, type ResponseMatcher } from '../../matchers/response.ts';
import { stripSuffixes, withSuffix } from './etags.ts';
import { cachingFiles } from './file-cache.ts';
import { acceptedOffers, varyByEncoding } from './negotiation.ts';
import { COMPRESSIBLE_TYPES, parseEncode, schema } from './schema.ts';
import { EncodingSink } from './sink.ts';

const NEVER_ENCODED = new Set([101, 204, 205, 206]);

const forbidsChange = (headers: HeaderMap) =>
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
  description: 'Compresses responses.',
  schema,
  caddyfile: { directive: 'encode', parse: parseEncode },

  async provision(config, ctx) {
    const encoders = await ctx.loadMap('http.encoders', config.encodings);
    const offers = Array.from(encoders.values(), (encoder) => ({
      encoding: encoder.encoding,
      encoder,
      encodeBody: (body: Uint8Array) => encoder.encode(body),
      encodeFile: cachingFiles(encoder),
    }));
    const prefer = (config.prefer ?? ['zstd', 'br', 'gzip']).map((name, index) => {
      const encoding = encoders.get(name)?.encoding;
      if (!encoding && config.prefer)
        throw ctx.error(`"${name}" is not among the encodings`, 'prefer', index);
      return encoding ?? name;
    });
    const matches = config.match ? compileResponseMatcher(config.match) : isCompressible;
    const minimumLength = config.minimum_length || 512;

    const qualifies = ({ status, headers }: HttpResponse) =>
      !NEVER_ENCODED.has(status) &&
      !headers.has('content-encoding') &&
      !forbidsChange(headers) &&
      matches(status, headers);

    function* handle(
      request: HttpRequest,
      response: HttpResponse,
      next: Next,
      offer: (typeof offers)[number],
    ): Steps<void> {
      const { encoding, encoder } = offer;
      const clientTags = stripSuffixes(request.headers, encoding);
      let sink: EncodingSink | undefined;
      const inner = response.wrap((started) => {
        if (started.status === 304)
          return completeNotModified(started.headers, encoding, clientTags);
        if (!qualifies(started)) return undefined;
        const encode = started.file ? offer.encodeFile : offer.encodeBody;
        const isHead = request.original.method === 'HEAD';
        return (sink = new EncodingSink(response, { encoder, encode, minimumLength, isHead }));
      });
      try {
        yield* wait(next(inner));
      } catch (error) {
        sink?.abandon();
        throw error;
      }
      if (inner.started) inner.end();
      else response.status = inner.status;
      yield* wait(sink?.done);
    }

    return {
      explain: 'pass',
      handle(request, response, next) {
        const [offer] = acceptedOffers(request.headers, offers, prefer);
        if (!offer || request.method === 'CONNECT' || forbidsChange(request.headers)) return next();
        return run(handle(request, response, next, offer));
      },
    };
  },
});
