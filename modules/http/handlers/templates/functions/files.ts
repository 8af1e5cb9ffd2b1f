// Functions that read the site: its files, and its answers to other requests.
import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';
import { SMALL_BYTES } from '../../../files/memory.ts';
import { pathRefusal, sitePath, underRoot } from '../../../files/site.ts';
import { fileInfoType } from '../file-info.ts';
import { checkSize, weigh } from '../limits.ts';
import type { Rendering } from '../rendering.ts';
import { decodeFile } from '../text.ts';
import { anything, ofText, text, variadic } from '../values/callable.ts';
import { stringList } from '../values/value.ts';
import type { Page, PageFunctions, Source } from './page.ts';

function textOf(bytes: Uint8Array): string {
  checkSize(bytes.length);
  // Any other encoding is decoded byte by byte.
  if (bytes.length > SMALL_BYTES && !isUtf8(bytes)) weigh(bytes.length);
  return decodeFile(bytes);
}

/** Whatever the name, the path is under the root. */
function pathOf({ job }: Rendering, name: string): string {
  const relative = sitePath(name);
  const refusal = pathRefusal(relative);
  if (refusal) throw new Error(refusal);
  return underRoot(job.root, relative);
}

export function findSource(rendering: Rendering, name: string): Source | undefined {
  const path = pathOf(rendering, name);
  const bytes = rendering.effect('readFile', path);
  return bytes && { name: path, text: textOf(bytes) };
}

function missing(name: string): never {
  throw new Error(`there is no file "${name}"`);
}

const sourceOf = ({ rendering }: Page, name: string) =>
  findSource(rendering, name) ?? missing(name);

function statOf({ rendering }: Page, name: string) {
  if (pathRefusal(sitePath(name))) return undefined;
  return rendering.effect('stat', pathOf(rendering, name));
}

function httpInclude(page: Page, uri: string): string {
  // As in Caddy, a whole URL is served here too, whatever its host.
  const target = uri.replace(/^https?:\/\/[^/?]*/, '').replace(/^\/?/, '/');
  const { status, body, isRendered } = page.rendering.effect('subrequest', target);
  if (status >= 400) throw new Error(`${uri} answered with status ${status}`);
  // What one template has put out may hold a client's text, and must not be run as another.
  return isRendered ? textOf(body) : page.includeResponse({ name: uri, text: textOf(body) });
}

export const files: PageFunctions = {
  include: (page) =>
    variadic([text], anything, (name, args) => page.include(sourceOf(page, name), args)),
  import: (page) =>
    ofText((name) => {
      page.load(sourceOf(page, name));
      return '';
    }),
  httpInclude: (page) => ofText((uri) => httpInclude(page, uri)),
  readFile: (page) => ofText((name) => sourceOf(page, name).text),
  fileExists: (page) => ofText((name) => statOf(page, name) !== undefined),
  fileStat: (page) =>
    ofText((name) =>
      fileInfoType.make({ ...(statOf(page, name) ?? missing(name)), name: posix.basename(name) }),
    ),
  listFiles: ({ rendering }) =>
    ofText((name) => stringList(rendering.effect('listFiles', pathOf(rendering, name)))),
};
