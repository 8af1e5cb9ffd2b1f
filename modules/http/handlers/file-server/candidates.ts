import {
  HttpError,
  ownerOf,
  shareThread,
  type Context,
  type FileInfo,
  type HttpRequest,
} from '../../../../sdk/index.ts';
import { tryStat } from '../../files/content.ts';
import { escapeGlob, expandGlob, isGlob } from '../../files/glob.ts';
import { pathRefusal, sitePath, underRoot, type Site } from '../../files/site.ts';
import { wait, type Steps } from '../../files/steps.ts';

/** A file that the `file` matcher may choose. */
export interface Candidate {
  /** From the site's root. */
  readonly path: string;
  /** Whether the config asks for a folder, by a last slash. */
  readonly wantsFolder: boolean;
  /** What `split_path` took off. */
  readonly remainder: string;
  /** Absent if the file is only assumed to exist. */
  readonly info?: FileInfo;
}

export type CandidateSource = (request: HttpRequest, site: Site) => Steps<Candidate[]>;

/** No file has such a path, and a client could make expanding it costly. */
const LONGEST_PATTERN = 8192;

const foldAscii = (text: string) => text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());

/** Splits after the first delimiter that ends a segment. Only ASCII folds, so positions hold. */
function split(path: string, delimiters: readonly string[]): [path: string, remainder: string] {
  for (const delimiter of delimiters) {
    const at = `${foldAscii(path)}/`.indexOf(`${foldAscii(delimiter)}/`);
    if (at >= 0) return [path.slice(0, at + delimiter.length), path.slice(at + delimiter.length)];
  }
  return [path, ''];
}

/** Compiles one item of `try_files`. With `assume`, a plain name is not looked up. */
export function candidateSource(
  ctx: Context,
  item: string,
  delimiters: readonly string[],
  assume: boolean,
): CandidateSource {
  if (/^=[1-9]\d\d$/.test(item)) {
    return () => {
      throw new HttpError(Number(item.slice(1)), item.slice(1));
    };
  }
  // Only what the config says can be a pattern. On Windows, nothing could escape the rest.
  const written = ctx.placeholders(item, { unknown: 'empty', escape: () => '' })();
  const hasPattern = process.platform !== 'win32' && isGlob(written);
  const text = ctx.placeholders(item, {
    unknown: 'empty',
    ...(hasPattern && { escape: escapeGlob }),
  });
  const wantsFolder = item.endsWith('/');

  return function* (request, { fileSystem, root }) {
    const [wanted, remainder] = split(sitePath(text(request)), delimiters);
    if (pathRefusal(wanted) || (hasPattern && wanted.length > LONGEST_PATTERN)) return [];
    if (assume && !hasPattern) return [{ path: wanted, wantsFolder, remainder }];
    const candidates = [];
    const owner = hasPattern ? ownerOf(request) : undefined;
    for (const path of owner ? yield* expandGlob(fileSystem, root, wanted, owner) : [wanted]) {
      if (owner) yield* wait(shareThread(owner));
      const info = yield* tryStat(fileSystem, underRoot(root, path));
      if (info?.isDirectory === wantsFolder)
        candidates.push({ path, wantsFolder, remainder, info });
    }
    return candidates;
  };
}
