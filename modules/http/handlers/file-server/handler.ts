import {
  defineModule,
  HttpError,
  type FileInfo,
  type FileSystem,
  type HttpRequest,
  type HttpResponse,
  type MaybePromise,
  type Next,
} from '../../../../sdk/index.ts';
import { tryStat } from '../../files/content.ts';
import { onFirstUse } from '../../files/on-first-use.ts';
import { pathRefusal, siteFinder, sitePath, underRoot, type Site } from '../../files/site.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { fileError, type Found } from './body.ts';
import { parseFileServer } from './caddyfile.ts';
import { redirectToCanonical } from './canonical.ts';
import { fileSender } from './file-sender.ts';
import { hideRules, type Hidden } from './hide.ts';
import { checkBrowse, schema } from './schema.ts';

const listings = onFirstUse(() => import('./browse/send.ts'));

/** There is nothing to serve. */
const ABSENT = Symbol('absent');
type Outcome = typeof ABSENT | void;

/** A request, and the path in the file system that it stands for. */
interface Asked {
  readonly request: HttpRequest;
  readonly response: HttpResponse;
  readonly site: Site;
  readonly path: string;
  readonly isHidden: Hidden;
}

export default defineModule({
  id: 'http.handlers.file_server',
  stateless: true,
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

    function sendOrRedirect(
      asked: Asked,
      found: Found,
      kind: 'file' | 'index',
    ): MaybePromise<void> {
      const { request, response, site } = asked;
      if (config.canonical_uris !== false && redirectToCanonical(request, response, kind)) return;
      return send(request, response, site, found);
    }

    function* serveFolder(asked: Asked): Steps<Outcome> {
      const { request, response, site, path, isHidden } = asked;
      const index = yield* findIndex(request, site.fileSystem, path, isHidden);
      if (index) return yield* wait(sendOrRedirect(asked, index, 'index'));
      if (!browse) return ABSENT;
      if (redirectToCanonical(request, response, 'listing')) return;
      const { sendListing } = yield* wait(listings());
      yield* sendListing(request, response, {
        ctx,
        config: browse,
        site,
        location: path,
        isHidden,
      });
    }

    function serveEntry(asked: Asked, info: FileInfo | undefined): MaybePromise<Outcome> {
      if (!info) return ABSENT;
      if (info.isDirectory) return run(serveFolder(asked));
      return sendOrRedirect(asked, { path: asked.path, info }, 'file');
    }

    // Plain functions, since generators would be most of the work for a small, cached file.
    function serve(request: HttpRequest, response: HttpResponse): MaybePromise<Outcome> {
      const site = siteOf(request);
      const relative = sitePath(request.path);
      const refusal = pathRefusal(relative);
      if (refusal) throw new HttpError(400, refusal);
      const path = underRoot(site.root, relative);
      if (ctx.log.enabled('debug'))
        ctx.log.debug('looking for a file', { root: site.root, file: path });
      const isHidden = hiddenFor(request);
      if (isHidden(path)) return ABSENT;
      const asked = { request, response, site, path, isHidden };
      const info = site.fileSystem.stat(path);
      if (info instanceof Promise) return info.then((later) => serveEntry(asked, later));
      return serveEntry(asked, info);
    }

    function recover(error: unknown, response: HttpResponse): Outcome {
      const failure = fileError(error);
      if (failure.status === 503) response.headers.set('Retry-After', '3');
      if (failure.status !== 404 || !config.pass_thru || response.started) throw failure;
      return ABSENT;
    }

    function conclude(outcome: Outcome, next: Next): MaybePromise<void> {
      if (outcome !== ABSENT) return;
      if (!config.pass_thru) throw new HttpError(404);
      return next();
    }

    return {
      explain: 'run',
      handle(request, response, next) {
        let outcome;
        try {
          outcome = serve(request, response);
        } catch (error) {
          outcome = recover(error, response);
        }
        if (!(outcome instanceof Promise)) return conclude(outcome, next);
        return outcome
          .catch((error) => recover(error, response))
          .then((end) => conclude(end, next));
      },
    };
  },
});
