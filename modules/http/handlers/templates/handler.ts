import path from 'node:path';
import {
  defineModule,
  HttpError,
  type BodySink,
  type HttpRequest,
  type HttpResponse,
  type Next,
  type ServedFile,
} from '../../../../sdk/index.ts';
import { announceTemplate } from '../../files/pending-templates.ts';
import { siteFinder } from '../../files/site.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { quoteForGo } from './go/quote.ts';
import { MOST_TEXT } from './limits.ts';
import { isListing, mark } from './marks.ts';
import { parseTemplates, schema } from './schema.ts';
import { scopeOf } from './scope.ts';
import { decodeFile, encode } from './text.ts';

/** They describe the template, not what it gives. */
const SOURCE_HEADERS = new Set(['content-length', 'accept-ranges', 'etag', 'last-modified']);

function collectInto(chunks: Uint8Array[]): BodySink {
  let size = 0;
  function write(chunk: Uint8Array): boolean {
    size += chunk.length;
    if (size > MOST_TEXT) throw new HttpError(500, `the template is over ${MOST_TEXT} bytes`);
    chunks.push(chunk);
    return true;
  }
  return { write, end: (chunk) => void (chunk && write(chunk)) };
}

export default defineModule({
  id: 'http.handlers.templates',
  description: 'Runs response bodies as templates.',
  schema,
  caddyfile: { directive: 'templates', parse: parseTemplates },

  async provision(config, ctx) {
    const { mime_types = ['text/html', 'text/plain', 'text/markdown'] } = config;
    const [open, close] = config.delimiters ?? [];
    const delimiters = open && close ? ([open, close] as const) : undefined;
    const engineConfig = config.engine ?? { name: 'go' };
    const engine = await ctx.load('http.templates.engines', engineConfig);
    const extensions = await ctx.loadMap('http.handlers.templates.functions', config.match);
    const functions = new Map(
      extensions.values().flatMap((each) => Object.entries(each.functions())),
    );
    const siteOf = await siteFinder(ctx, { root: config.file_root });
    const usualSiteOf = await siteFinder(ctx, {});

    const hasType = (type: string) => mime_types.some((each) => type.includes(each));
    const quote = (text: string) => quoteForGo(text, delimiters);
    const pending = { takes: hasType, quote: engineConfig.name === 'go' ? quote : undefined };

    const isOwn = (request: HttpRequest, file: ServedFile | undefined) =>
      [siteOf(request), usualSiteOf(request)].some(
        ({ fileSystem, root }) =>
          file?.fileSystem === fileSystem && path.resolve(file.root) === path.resolve(root),
      );

    const isTemplate = (request: HttpRequest, { status, headers, file }: HttpResponse) =>
      hasType(headers.get('content-type') ?? '') &&
      ![101, 204, 206, 304].includes(status) &&
      !headers.has('content-encoding') &&
      !isListing(request.headers) &&
      (!engine.filesOnly || isOwn(request, file));

    function* render(
      request: HttpRequest,
      response: HttpResponse,
      name: string,
      chunks: Uint8Array[],
    ): Steps<void> {
      const { headers } = response;
      const source = decodeFile(
        chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks),
      );
      const scope = scopeOf(ctx, request, response, siteOf(request));
      headers.deleteWhere((each) => SOURCE_HEADERS.has(each));
      let output;
      try {
        output = yield* wait(engine.render({ ...scope, name, source, delimiters, functions }));
      } catch (error) {
        headers.delete('content-type');
        throw HttpError.from(error);
      }
      mark(request.headers, 'rendered');
      headers.delete('content-length');
      response.end(encode(output));
    }

    function* handle(request: HttpRequest, response: HttpResponse, next: Next): Steps<void> {
      let chunks: Uint8Array[] | undefined;
      const inner = response.wrap((started) =>
        isTemplate(request, started) ? collectInto((chunks = [])) : undefined,
      );
      const withdraw = announceTemplate(request, pending);
      try {
        yield* wait(next(inner));
      } finally {
        withdraw();
      }
      if (!inner.started) response.status = inner.status;
      if (!chunks || response.closed) return;
      yield* render(request, response, inner.file?.path ?? request.path, chunks);
    }

    return {
      explain: 'pass',
      handle: (request, response, next) => run(handle(request, response, next)),
    };
  },
});
