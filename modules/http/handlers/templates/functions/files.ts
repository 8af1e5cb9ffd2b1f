// Functions that read the site: its files, and its answers to other requests.
import { posix } from 'node:path';
import { readFile, tryStat } from '../../../files/content.ts';
import { pathRefusal, sitePath, underRoot } from '../../../files/site.ts';
import { run } from '../../../files/steps.ts';
import { fileInfoType } from '../file-info.ts';
import { MOST_TEXT } from '../limits.ts';
import { isRendered } from '../marks.ts';
import type { Rendering } from '../rendering.ts';
import { decode, decodeFile } from '../text.ts';
import { anything, ofText, text, variadic } from '../values/callable.ts';
import { compareText, stringList } from '../values/value.ts';
import type { Page, PageFunctions, Source } from './page.ts';

const NOT_FOR_SUBREQUESTS = /^(range|if-.*|content-length|expect|upgrade|connection)$/;

/** Whatever the name, the path is under the root. */
function pathOf({ job }: Rendering, name: string): string {
  const relative = sitePath(name);
  const refusal = pathRefusal(relative);
  if (refusal) throw new Error(refusal);
  return underRoot(job.root, relative);
}

export function findSource(rendering: Rendering, name: string): Source | undefined {
  const path = pathOf(rendering, name);
  const bytes = rendering.once(() => run(readFile(rendering.job.fileSystem, path, MOST_TEXT)));
  return bytes && { name: path, text: decodeFile(bytes) };
}

function missing(name: string): never {
  throw new Error(`there is no file "${name}"`);
}

const sourceOf = ({ rendering }: Page, name: string) =>
  findSource(rendering, name) ?? missing(name);

function statOf({ rendering }: Page, name: string) {
  if (pathRefusal(sitePath(name))) return undefined;
  return rendering.once(() => run(tryStat(rendering.job.fileSystem, pathOf(rendering, name))));
}

function httpInclude(page: Page, uri: string): string {
  const { request } = page.rendering.job;
  const { status, body, isFinal } = page.rendering.once(async () => {
    const headers = request.headers.clone();
    headers.deleteWhere((name) => NOT_FOR_SUBREQUESTS.test(name));
    headers.set('Accept-Encoding', 'identity');
    // As in Caddy, a whole URL is served here too, whatever its host.
    const target = uri.replace(/^https?:\/\/[^/?]*/, '').replace(/^\/?/, '/');
    const answer = await request.subrequest({ uri: target, headers }, MOST_TEXT);
    return { ...answer, isFinal: isRendered(headers) };
  });
  if (status >= 400) throw new Error(`${uri} answered with status ${status}`);
  // What one template has put out may hold a client's text, and must not be run as another.
  return isFinal ? decode(body) : page.includeResponse({ name: uri, text: decode(body) });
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
    ofText((name) => {
      const entries = rendering.once(() => rendering.job.fileSystem.list(pathOf(rendering, name)));
      return stringList(entries.map((entry) => entry.name).sort(compareText));
    }),
};
