import {
  HttpError,
  ownerOf,
  shareThread,
  WorkQueue,
  type Context,
  type FileInfo,
  type FileSystem,
  type HttpRequest,
  type WorkOwner,
} from '../../../../sdk/index.ts';
import { tryStat } from '../../files/content.ts';
import { escapeGlob, expandGlob, isGlob } from '../../files/glob.ts';
import { pathRefusal, sitePath, underRoot, type Site } from '../../files/site.ts';
import { run, wait, type Steps } from '../../files/steps.ts';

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

/**
 * Splits after a delimiter whose first occurrence ends a segment. A later one does not count, since
 * FastCGI would split at the first and run another script. Only ASCII folds, so positions hold.
 */
function split(path: string, delimiters: readonly string[]): [path: string, remainder: string] {
  for (const delimiter of delimiters) {
    const at = foldAscii(path).indexOf(foldAscii(delimiter));
    const end = at + delimiter.length;
    if (at >= 0 && path[end] === '/') return [path.slice(0, end), path.slice(end)];
  }
  return [path, ''];
}

type Wish = Pick<Candidate, 'wantsFolder' | 'remainder'>;

function* existing(site: Site, paths: string[], wish: Wish, owner?: WorkOwner): Steps<Candidate[]> {
  const candidates = [];
  for (const path of paths) {
    if (owner) yield* wait(shareThread(owner));
    const info = yield* tryStat(site.fileSystem, underRoot(site.root, path));
    if (info?.isDirectory === wish.wantsFolder) candidates.push({ ...wish, path, info });
  }
  return candidates;
}

function* matching(site: Site, pattern: string, wish: Wish, owner: WorkOwner): Steps<Candidate[]> {
  const paths = yield* expandGlob(site.fileSystem, site.root, pattern, owner);
  return yield* existing(site, paths, wish, owner);
}

/** A search holds all its matches, so few run at a time, and equal ones that wait are one. */
const searches = new WeakMap<FileSystem, WorkQueue<Candidate[]>>();
const createQueue = () =>
  new WorkQueue<Candidate[]>({ what: 'searches for files', concurrency: 4, fresh: true });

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

  return function* (request, site) {
    const [wanted, remainder] = split(sitePath(text(request)), delimiters);
    if (pathRefusal(wanted) || (hasPattern && wanted.length > LONGEST_PATTERN)) return [];
    if (assume && !hasPattern) return [{ path: wanted, wantsFolder, remainder }];
    const wish = { wantsFolder, remainder };
    if (!hasPattern) return yield* existing(site, [wanted], wish);
    const search = async (owners: WorkOwner) => run(matching(site, wanted, wish, owners));
    const key = JSON.stringify([site.root, wanted, wish]);
    const queue = searches.getOrInsertComputed(site.fileSystem, createQueue);
    return yield* wait(queue.run(search, ownerOf(request), key));
  };
}
