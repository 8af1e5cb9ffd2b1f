// Files that stand beside the one asked for: a compressed copy of it, or its ETag.
import type { Context, FileSystem, HttpRequest, HttpResponse } from '../../../../sdk/index.ts';
import { readFile, tryStat } from '../../files/content.ts';
import type { Steps } from '../../files/steps.ts';
import { negotiator } from '../encode/negotiation.ts';
import { fileError, openBody } from './body.ts';
import type { FileServerConfig } from './schema.ts';

const MOST_ETAG_BYTES = 4096;

/** Opens the best compressed copy of a file that the client accepts. Undefined if none are set up. */
export async function sidecarOpener(config: FileServerConfig, ctx: Context) {
  const formats = [...(await ctx.loadMap('http.precompressed', config.precompressed)).values()];
  if (formats.length === 0) return undefined;
  const accepted = negotiator(formats, config.precompressed_order ?? []);
  return function* (
    request: HttpRequest,
    response: HttpResponse,
    fileSystem: FileSystem,
    original: string,
  ) {
    for (const { encoding, suffix } of accepted(request.headers)) {
      const path = original + suffix;
      const info = yield* tryStat(fileSystem, path);
      if (!info || info.isDirectory) continue;
      try {
        return { encoding, path, body: yield* openBody(fileSystem, { path, info }, response) };
      } catch (error) {
        if (fileError(error).status === 503) throw error;
        ctx.log.warn('a precompressed file cannot be opened', { file: path, error });
      }
    }
    return undefined;
  };
}

export function* storedEtag(
  fileSystem: FileSystem,
  path: string,
  suffixes: readonly string[],
): Steps<string | undefined> {
  for (const suffix of suffixes) {
    const bytes = yield* readFile(fileSystem, path + suffix, MOST_ETAG_BYTES);
    if (bytes) return new TextDecoder().decode(bytes).trim() || undefined;
  }
  return undefined;
}
