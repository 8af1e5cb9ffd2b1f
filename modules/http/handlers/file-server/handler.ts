import {
  defineModule,
  HttpError,
  type FileSystem,
  type HttpRequest,
  type HttpResponse,
  type Next,
} from '../../../../sdk/index.ts';
import { tryStat } from '../../files/content.ts';
import { onFirstUse } from '../../files/on-first-use.ts';
import { pathRefusal, siteFinder, sitePath, underRoot } from '../../files/site.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { fileError, type Found } from './body.ts';
import { parseFileServer } from './caddyfile.ts';
import { redirectToCanonical } from './canonical.ts';
import { fileSender } from './file-sender.ts';
import { hideRules, type Hidden } from './hide.ts';
import { checkBrowse, schema } from './schema.ts';

const listings = onFirstUse(() => import('./browse/send.ts'));

export default defineModule({
  id: 'http.handlers.file_server',
  description: 'Serves files, and lists folders.',
  schema,
  caddyfile: { directive: 'file_server', parse: parseFileServer },

  async provision(config, ctx) {
    const { browse } = config;
    if (browse) checkBrowse(browse, ctx);
    const siteOf = await siteFinder(ctx, config);
    const hiddenFor = hideRules(ctx, config.hide ?? []);
    const send = await fileSender(config, ctx);
    const indexNames = (config.index_names ?? ['index.html', 'index.txt']).map((name) =>
      ctx.placeholders(name, { unknown: 'empty' }),
    );

    function* findIndex(
      request: HttpRequest,
      fileSystem: FileSystem,
      folder: string,
      isHidden: Hidden,
    ): Steps<Found | undefined> {
      for (const name of indexNames) {
        const relative = sitePath(name(request));
        const path = underRoot(folder, relative);
        if (pathRefusal(relative) || isHidden(path)) continue;
        const info = yield* tryStat(fileSystem, path);
        if (info && !info.isDirectory) return { path, info };
      }
      return undefined;
    }

    /** Returns false if there is nothing to serve. */
    function* serve(request: HttpRequest, response: HttpResponse): Steps<boolean> {
      const site = siteOf(request);
      const relative = sitePath(request.path);
      const refusal = pathRefusal(relative);
      if (refusal) throw new HttpError(400, refusal);
      const path = underRoot(site.root, relative);
      if (ctx.log.enabled('debug'))
        ctx.log.debug('looking for a file', { root: site.root, file: path });
      const isHidden = hiddenFor(request);
      if (isHidden(path)) return false;
      const info = yield* wait(site.fileSystem.stat(path));
      if (!info) return false;
      const { isDirectory } = info;
      const found = isDirectory
        ? yield* findIndex(request, site.fileSystem, path, isHidden)
        : { path, info };
      if (!found) {
        if (!browse) return false;
        if (redirectToCanonical(request, response, 'listing')) return true;
        const { sendListing } = yield* wait(listings());
        yield* sendListing(request, response, {
          ctx,
          config: browse,
          site,
          location: path,
          isHidden,
        });
        return true;
      }
      if (
        config.canonical_uris === false ||
        !redirectToCanonical(request, response, isDirectory ? 'index' : 'file')
      ) {
        yield* send(request, response, site, found);
      }
      return true;
    }

    function* handle(request: HttpRequest, response: HttpResponse, next: Next): Steps<void> {
      try {
        if (yield* serve(request, response)) return;
      } catch (error) {
        const failure = fileError(error);
        if (failure.status === 503) response.headers.set('Retry-After', '3');
        if (failure.status !== 404 || !config.pass_thru || response.started) throw failure;
      }
      if (!config.pass_thru) throw new HttpError(404);
      yield* wait(next());
    }

    return {
      explain: 'run',
      handle: (request, response, next) => run(handle(request, response, next)),
    };
  },
});
