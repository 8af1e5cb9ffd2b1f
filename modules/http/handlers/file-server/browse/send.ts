import { readFile } from 'node:fs/promises';
import {
  HttpError,
  type Context,
  type HttpRequest,
  type HttpResponse,
} from '../../../../../sdk/index.ts';
import { sitePath, underRoot, type Site } from '../../../files/site.ts';
import { wait, type Steps } from '../../../files/steps.ts';
import { render } from '../../templates/go/render.ts';
import { mark } from '../../templates/marks.ts';
import { scopeOf } from '../../templates/scope.ts';
import { decode, encode } from '../../templates/text.ts';
import type { Found } from '../body.ts';
import { conditionalStatus, validatorsOf } from '../conditions.ts';
import type { Hidden } from '../hide.ts';
import type { BrowseConfig } from '../schema.ts';
import { folderType } from './context.ts';
import { asJson, asText } from './formats.ts';
import { chooseView, makeListing, type Listing } from './listing.ts';
import { PAGE } from './page.ts';

/** A folder that is to be listed. */
interface Browsing {
  readonly ctx: Context;
  readonly config: BrowseConfig;
  readonly site: Site;
  readonly folder: Found;
  readonly isHidden: Hidden;
}

function* asHtml(
  request: HttpRequest,
  response: HttpResponse,
  { ctx, config, site }: Browsing,
  listing: Listing,
): Steps<string> {
  const file = config.template_file;
  try {
    const source = file ? decode(yield* wait(readFile(file))) : PAGE;
    const job = {
      ...scopeOf(ctx, request, response, site),
      name: file ?? 'listing',
      source,
      functions: new Map(),
    };
    return yield* wait(
      render(job, (rendering) => folderType.make({ ...listing, rendering, args: [] })),
    );
  } catch (error) {
    // A template that is missing must not look like a folder that is.
    throw HttpError.from(error);
  }
}

/** Answers with a page, or with JSON or plain text if the client asks for that. */
export function* sendListing(
  request: HttpRequest,
  response: HttpResponse,
  browsing: Browsing,
): Steps<void> {
  const { config, site, folder, isHidden } = browsing;
  const { headers } = response;
  const entries = (yield* wait(site.fileSystem.list(folder.path))).filter(
    ({ name }) => !isHidden(underRoot(folder.path, `/${name}`)),
  );
  const modified = entries.reduce(
    (latest, entry) => Math.max(latest, entry.modified),
    folder.info.modified,
  );
  const { lastModified } = validatorsOf({ ...folder.info, modified });
  const view = chooseView(request, headers, config);
  headers.append('Vary', 'Accept, Accept-Encoding');
  if (lastModified) headers.set('Last-Modified', lastModified);
  // Given only a date, browsers would guess how long they may show the listing without asking.
  if (!headers.has('cache-control')) headers.set('Cache-Control', 'no-cache');
  const refusal = conditionalStatus(request.headers, { etag: undefined, lastModified });
  response.status = refusal ?? 200;
  if (refusal) return response.end();

  const listing = makeListing(sitePath(request.path), entries, view, config);
  const accepted = request.headers.getAll('accept').join().toLowerCase();
  const [type, body] = accepted.includes('application/json')
    ? ['application/json', asJson(listing.items)]
    : accepted.includes('text/plain')
      ? ['text/plain', asText(listing.items)]
      : ['text/html', yield* asHtml(request, response, browsing, listing)];
  headers.set('Content-Type', `${type}; charset=utf-8`);
  mark(request.headers, 'listing');
  response.end(encode(body));
}
