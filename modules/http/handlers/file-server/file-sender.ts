import {
  HttpError,
  type Context,
  type HttpRequest,
  type HttpResponse,
} from '../../../../sdk/index.ts';
import { pendingTemplate } from '../../files/pending-templates.ts';
import type { Site } from '../../files/site.ts';
import { wait, type Steps } from '../../files/steps.ts';
import { varyByEncoding } from '../encode/negotiation.ts';
import { compileStatus } from '../status.ts';
import { openBody, type Found } from './body.ts';
import { validatorsOf } from './conditions.ts';
import { mediaTypes } from './media-types.ts';
import type { FileServerConfig } from './schema.ts';
import { sendFile } from './send.ts';
import { sidecarOpener, storedEtag } from './sidecars.ts';

/** The status that the config or an error puts in place of 200, if any. */
function statusOverride({ status_code }: FileServerConfig, ctx: Context) {
  if (!status_code) return (request: HttpRequest) => request.error?.status;
  return compileStatus(ctx, status_code);
}

/** Answers with a file that has been found: chooses its form and its headers, and sends it. */
export async function fileSender(config: FileServerConfig, ctx: Context) {
  const statusOf = statusOverride(config, ctx);
  const openSidecar = await sidecarOpener(config, ctx);
  const etagSuffixes = config.etag_file_extensions;

  return function* (
    request: HttpRequest,
    response: HttpResponse,
    site: Site,
    found: Found,
  ): Steps<void> {
    const { headers } = response;
    const { fileSystem, root } = site;
    if (request.method !== 'GET' && request.method !== 'HEAD' && !request.error) {
      headers.set('Allow', 'GET, HEAD');
      throw new HttpError(405);
    }
    const typeOf = yield* wait(mediaTypes());
    const type = headers.get('content-type') || typeOf(found.path);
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
  };
}
