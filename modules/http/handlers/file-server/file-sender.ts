import {
  HeaderMap,
  HttpError,
  type Context,
  type HttpRequest,
  type HttpResponse,
  type MaybePromise,
} from '../../../../sdk/index.ts';
import { cachedContent } from '../../files/content.ts';
import { SMALL_BYTES } from '../../files/memory.ts';
import { pendingTemplate } from '../../files/pending-templates.ts';
import type { Site } from '../../files/site.ts';
import { run, wait, type Steps } from '../../files/steps.ts';
import { varyByEncoding } from '../encode/negotiation.ts';
import { compileStatus } from '../status.ts';
import { openBody, type Body, type Found } from './body.ts';
import { CONDITIONS, validatorsOf } from './conditions.ts';
import { mediaTypes } from './media-types.ts';
import type { FileServerConfig } from './schema.ts';
import { sendFile } from './send.ts';
import { sidecarOpener, storedEtag } from './sidecars.ts';

/** The status that the config or an error puts in place of 200, if any. */
function statusOverride({ status_code }: FileServerConfig, ctx: Context) {
  if (!status_code) return (request: HttpRequest) => request.error?.status;
  return compileStatus(ctx, status_code);
}

/** What a file says of itself, unless the request or an earlier handler has a say. */
interface Description {
  readonly type: string | undefined;
  readonly headers: HeaderMap;
}

/** For cached files. A content belongs to one path. */
const descriptions = new WeakMap<Body, Description>();
const DESCRIBING_NAMES = [
  'vary',
  'etag',
  'last-modified',
  'content-type',
  'accept-ranges',
  'content-length',
];
const NEGOTIATING_NAMES = [...CONDITIONS, 'range'];

function describe({ info }: Body, type: string | undefined): Description {
  const { etag, lastModified } = validatorsOf(info);
  const headers = new HeaderMap();
  varyByEncoding(headers);
  if (etag) headers.set('Etag', etag);
  if (lastModified) headers.set('Last-Modified', lastModified);
  if (type) headers.set('Content-Type', type);
  headers.set('Accept-Ranges', 'bytes');
  headers.set('Content-Length', String(info.size));
  return { type, headers };
}

const hasAny = (headers: HeaderMap, names: readonly string[]) =>
  names.some((name) => headers.has(name));

/** Answers with a file that has been found: chooses its form and its headers, and sends it. */
export async function fileSender(config: FileServerConfig, ctx: Context) {
  const statusOf = statusOverride(config, ctx);
  const openSidecar = await sidecarOpener(config, ctx);
  const etagSuffixes = config.etag_file_extensions;

  /** Sends a small, cached file whole with the headers that it had before, if that is all there is to do. */
  function sendAgain(
    request: HttpRequest,
    response: HttpResponse,
    site: Site,
    found: Found,
  ): boolean {
    if (found.info.size > SMALL_BYTES || openSidecar || etagSuffixes) return false;
    const content = cachedContent(site.fileSystem, found.path, found.info);
    const description = content && descriptions.get(content);
    if (!description || statusOf(request) !== undefined) return false;
    if (hasAny(request.headers, NEGOTIATING_NAMES) || hasAny(response.headers, DESCRIBING_NAMES))
      return false;
    if (description.type !== undefined && pendingTemplate(request, description.type)) return false;
    response.status = 200;
    response.headers.appendAll(description.headers);
    response.file = { fileSystem: site.fileSystem, root: site.root, path: found.path };
    response.end(content.bytes);
    return true;
  }

  function* send(
    request: HttpRequest,
    response: HttpResponse,
    site: Site,
    found: Found,
  ): Steps<void> {
    const { headers } = response;
    const { fileSystem, root } = site;
    const ownType = (yield* wait(mediaTypes()))(found.path);
    const type = headers.get('content-type') || ownType;
    const whole = type !== undefined && pendingTemplate(request, type) !== undefined;
    const status = statusOf(request);
    const sidecar =
      openSidecar && !whole
        ? yield* openSidecar(request, response, fileSystem, found.path)
        : undefined;
    const body = sidecar?.body ?? (yield* openBody(fileSystem, found, response));
    try {
      const own = validatorsOf(body.info);
      const stored =
        etagSuffixes && (yield* storedEtag(fileSystem, (sidecar ?? found).path, etagSuffixes));
      varyByEncoding(headers);
      if (!sidecar) response.file = { fileSystem, root, path: found.path };
      if (!sidecar && body.bytes && !descriptions.has(body))
        descriptions.set(body, describe(body, ownType));
      yield* sendFile(request, response, body, {
        etag: headers.get('etag') ?? stored ?? own.etag,
        lastModified: (sidecar ? validatorsOf(found.info) : own).lastModified,
        encoding: sidecar?.encoding,
        type,
        status,
        whole,
      });
    } finally {
      if (body.file) yield* wait(body.file.close());
    }
  }

  return (
    request: HttpRequest,
    response: HttpResponse,
    site: Site,
    found: Found,
  ): MaybePromise<void> => {
    if (request.method !== 'GET' && request.method !== 'HEAD' && !request.error) {
      response.headers.set('Allow', 'GET, HEAD');
      throw new HttpError(405);
    }
    if (!sendAgain(request, response, site, found))
      return run(send(request, response, site, found));
  };
}
