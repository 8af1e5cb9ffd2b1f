import { readFile } from 'node:fs/promises';
import {
  conditionalStatus,
  HeaderMap,
  HttpError,
  ownerOf,
  WorkQueue,
  type Context,
  type FileSystem,
  type HttpRequest,
  type HttpResponse,
  type WorkOwner,
} from '../../../../../sdk/index.ts';
import { endHolding, hold } from '../../../files/memory.ts';
import { sitePath, type Site } from '../../../files/site.ts';
import { run, wait, type Steps } from '../../../files/steps.ts';
import { mark } from '../../templates/marks.ts';
import { scopeOf } from '../../templates/scope.ts';
import { decode, encodeInSlices } from '../../templates/text.ts';
import { CONDITIONS, validatorsOf } from '../conditions.ts';
import type { Hidden } from '../hide.ts';
import type { BrowseConfig } from '../schema.ts';
import { renderPage, type PageData } from './context.ts';
import { asJson, asText, packed } from './formats.ts';
import { chooseView, readListing, type Folder, type Summary } from './listing.ts';
import { PAGE } from './page.ts';

const FORMATS = { 'application/json': asJson, 'text/plain': asText, 'text/html': packed };

/** A folder that is to be listed. */
interface Browsing {
  readonly ctx: Context;
  readonly config: BrowseConfig;
  readonly site: Site;
  /** The folder's path in the file system. */
  readonly location: string;
  readonly isHidden: Hidden;
}

/** What equal requests share. */
interface Answer {
  readonly summary: Summary;
  readonly headers: HeaderMap;
  /** The status that the request's conditions call for. There is no body then. */
  readonly refusal?: number;
  /** For a site's own template, which depends on the request, it is only the packed items. */
  readonly body: Uint8Array;
}

const queues = new WeakMap<FileSystem, WorkQueue<Answer>>();
const createQueue = () => new WorkQueue<Answer>({ what: 'listings', concurrency: 4, fresh: true });

function* asHtml(
  request: HttpRequest,
  headers: HeaderMap,
  { ctx, config, site }: Browsing,
  data: PageData,
  owner: WorkOwner,
): Steps<Uint8Array> {
  const file = config.template_file;
  const release = hold(data.items, 'the listing');
  try {
    const job = {
      ...scopeOf(ctx, request, headers, site),
      name: file ?? 'listing',
      source: file ? decode(yield* wait(readFile(file))) : PAGE,
      functions: new Map(),
    };
    return yield* encodeInSlices(yield* wait(renderPage(job, data, owner)), owner);
  } catch (error) {
    // A template that is missing must not look like a folder that is.
    throw HttpError.from(error);
  } finally {
    release();
  }
}

function* prepare(
  request: HttpRequest,
  browsing: Browsing,
  folder: Folder,
  type: keyof typeof FORMATS,
  owner: WorkOwner,
): Steps<Answer> {
  const { summary, items, modified } = yield* readListing(folder, owner);
  const headers = new HeaderMap();
  const { lastModified } = validatorsOf({ modified, size: 0, isDirectory: true });
  if (lastModified) headers.set('Last-Modified', lastModified);
  const refusal = conditionalStatus(request.headers, { etag: undefined, lastModified });
  if (refusal) return { summary, headers, refusal, body: new Uint8Array() };
  let body = yield* FORMATS[type](items, owner);
  if (type === 'text/html' && !browsing.config.template_file) {
    body = yield* asHtml(request, headers, browsing, { summary, items: body }, owner);
  }
  return { summary, headers, body };
}

/** Answers with a page, or with JSON or plain text if the client asks for that. */
export function* sendListing(
  request: HttpRequest,
  response: HttpResponse,
  browsing: Browsing,
): Steps<void> {
  const { config, site, location, isHidden } = browsing;
  const { fileSystem } = site;
  const { headers } = response;
  const accepted = request.headers.getAll('accept').join().toLowerCase();
  const type =
    (['application/json', 'text/plain'] as const).find((each) => accepted.includes(each)) ??
    'text/html';
  const view = chooseView(request, headers, config);
  const path = sitePath(request.path);
  const folder = { fileSystem, location, path, view, config, isHidden };
  const conditions = CONDITIONS.map((name) => request.headers.getAll(name));
  const owner = ownerOf(request);
  const answer = yield* wait(
    queues
      .getOrInsertComputed(fileSystem, createQueue)
      .run(
        async (owners) => run(prepare(request, browsing, folder, type, owners)),
        owner,
        JSON.stringify([location, path, view, config, isHidden.rules, type, conditions]),
      ),
  );

  for (const [name, value] of answer.headers) headers.set(name, value);
  headers.append('Vary', 'Accept, Accept-Encoding');
  // Given only a date, browsers would guess how long they may show the listing without asking.
  if (!headers.has('cache-control')) headers.set('Cache-Control', 'no-cache');
  response.status = answer.refusal ?? 200;
  if (answer.refusal) return response.end();
  let { body } = answer;
  if (type === 'text/html' && config.template_file) {
    body = yield* asHtml(
      request,
      headers,
      browsing,
      { summary: answer.summary, items: body },
      owner,
    );
  }
  headers.set('Content-Type', `${type}; charset=utf-8`);
  mark(request.headers, 'listing');
  endHolding(response, body, 'the listing');
}
