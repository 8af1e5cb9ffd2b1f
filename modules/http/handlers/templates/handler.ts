import path from 'node:path';
import {
  ByteCollector,
  defineModule,
  HttpError,
  ownerOf,
  type BodySink,
  type HttpRequest,
  type HttpResponse,
  type Next,
  type ServedFile,
} from '../../../../sdk/index.ts';
import { endHolding } from '../../files/memory.ts';
import { announceTemplate } from '../../files/pending-templates.ts';
import { siteFinder } from '../../files/site.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { quoteForGo } from './go/quote.ts';
import { MOST_TEXT } from './limits.ts';
import { isListing, mark } from './marks.ts';
import { parseTemplates, schema } from './schema.ts';
import { scopeOf } from './scope.ts';
import { decodeInSlices, encodeInSlices } from './text.ts';

/** They describe the template, not what it gives. */
const SOURCE_HEADERS = new Set(['content-length', 'accept-ranges', 'etag', 'last-modified']);

/** Takes the body that is to be rendered. */
class SourceSink implements BodySink {
  readonly #parts = new ByteCollector({ limit: MOST_TEXT, what: 'the template', status: 500 });
  /** A cached file comes whole, and is known by its identity. */
  #whole: Uint8Array | undefined;
  #failure: unknown;

  write(chunk: Uint8Array): boolean {
    if (this.#failure) throw this.#failure;
    try {
      this.#parts.add(chunk);
    } catch (error) {
      throw (this.#failure = error);
    }
    return true;
  }

  end(chunk?: Uint8Array): void {
    if (!chunk) return;
    if (this.#parts.size === 0 && chunk.length <= MOST_TEXT) this.#whole = chunk;
    else this.write(chunk);
  }

  /** Throws if the body was refused, even if its writer has gone on. */
  bytes(): Uint8Array {
    if (this.#failure) throw this.#failure;
    return this.#whole ?? this.#parts.bytes();
  }

  clear(): void {
    this.#parts.clear();
  }
}

export default defineModule({
  id: 'http.handlers.templates',
  deferrable: true,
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
      body: Uint8Array,
    ): Steps<void> {
      const { headers } = response;
      const owner = ownerOf(request);
      const scope = scopeOf(ctx, request, headers, siteOf(request));
      const source = yield* decodeInSlices(body, owner);
      const output = yield* wait(engine.render({ ...scope, name, source, delimiters, functions }));
      const bytes = yield* encodeInSlices(output, owner);
      mark(request.headers, 'rendered');
      headers.delete('content-length');
      endHolding(response, bytes, 'the rendered template');
    }

    function* handle(request: HttpRequest, response: HttpResponse, next: Next): Steps<void> {
      const { headers } = response;
      let sink: SourceSink | undefined;
      const inner = response.wrap((started) => {
        if (!isTemplate(request, started)) return undefined;
        return (sink = new SourceSink());
      });
      const withdraw = announceTemplate(request, pending);
      try {
        try {
          yield* wait(next(inner));
        } finally {
          withdraw();
          if (sink) headers.deleteWhere((each) => SOURCE_HEADERS.has(each));
        }
        if (!inner.started) response.status = inner.status;
        if (!sink || response.closed) return;
        yield* render(request, response, inner.file?.path ?? request.path, sink.bytes());
      } catch (error) {
        if (!sink) throw error;
        headers.delete('content-type');
        throw HttpError.from(error);
      } finally {
        sink?.clear();
      }
    }

    return {
      explain: 'pass',
      handle: (request, response, next) => run(handle(request, response, next)),
    };
  },
});
