// PUT, MKCOL, DELETE, COPY and MOVE. What takes time is done under a temporary name, and then put
// in place by renaming, so that nobody sees half of it and a failure loses nothing.
import { constants } from 'node:fs';
import { copyFile, mkdir, open, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import { HttpError, type HttpRequest } from 'tsddy/sdk';
import {
  checkConditions,
  checkLocks,
  inTurn,
  takeTurn,
  writing,
  type Exchange,
} from './conditions.ts';
import { isWithin, temporaryBeside, validatorsOf, type Resource } from './share.ts';

const remove = (file: string) => rm(file, { recursive: true, force: true });

/** A name that is cleared away at the end of the block, whatever it then holds. */
function temporary(beside: string) {
  const file = temporaryBeside(beside);
  return { file, [Symbol.asyncDispose]: () => remove(file) };
}

export function needParent({ hasParent }: Resource): void {
  if (!hasParent) throw new HttpError(409, 'the folder above it does not exist');
}

/** The Depth header, which must be one of `allowed`. */
export function depthOf({ headers }: HttpRequest, ...allowed: string[]): number {
  const depth = headers.get('depth')?.toLowerCase() ?? 'infinity';
  if (allowed.includes(depth)) return depth === 'infinity' ? Infinity : Number(depth);
  throw new HttpError(400, `Depth must be ${allowed.join(' or ')}`);
}

function needRemovable({ stats, names }: Resource): void {
  if (!stats) throw new HttpError(404);
  if (names.length === 0) throw new HttpError(403, 'the root cannot be removed');
}

/** Makes a file or folder while nothing can be moved into its way. */
async function create<T>(exchange: Exchange, file: string, make: () => Promise<T>): Promise<T> {
  using _ = await takeTurn(exchange);
  exchange.share.needUnmoved(file);
  return await make();
}

async function receive(exchange: Exchange, file: string, mode: number | undefined) {
  const { request } = exchange;
  await using handle = await create(exchange, file, () => open(file, 'wx'));
  if (mode !== undefined) await handle.chmod(mode & 0o777);
  for await (const chunk of request.body ?? []) await handle.appendFile(chunk);
  // The system's own time stamps are too coarse to give quick writes different ETags.
  const now = (Date.now() + (performance.now() % 1)) / 1000;
  await handle.utimes(now, now);
  await handle.datasync();
  return await handle.stat();
}

export async function put(exchange: Exchange): Promise<void> {
  const { request, response, target } = exchange;
  if (request.headers.has('content-range'))
    throw new HttpError(400, 'a part of a file cannot be put');
  async function check(resource: Resource) {
    needParent(resource);
    if (resource.stats?.isDirectory()) throw new HttpError(405, 'it is a folder');
    await checkLocks(exchange, writing(resource));
  }
  // Once before the upload, to spare the client the sending, and once after it.
  await checkConditions(exchange, target);
  await check(target);
  await using upload = temporary(target.file);
  const stats = await receive(exchange, upload.file, target.stats?.mode);
  response.status = await inTurn(exchange, async (latest) => {
    await check(latest);
    await rename(upload.file, latest.file);
    return latest.stats ? 204 : 201;
  });
  response.headers.set('Etag', validatorsOf(stats).etag ?? []);
}

export async function makeFolder(exchange: Exchange): Promise<void> {
  const { request, response } = exchange;
  for await (const _ of request.body?.iterator({ destroyOnReturn: false }) ?? []) {
    throw new HttpError(415, 'MKCOL takes no body');
  }
  await inTurn(exchange, async (target) => {
    needParent(target);
    if (target.stats) throw new HttpError(405, 'it exists already');
    await checkLocks(exchange, writing(target));
    await mkdir(target.entry);
  });
  response.status = 201;
}

export async function erase(exchange: Exchange): Promise<void> {
  const { request, response, target, locks } = exchange;
  needRemovable(target);
  if (target.stats?.isDirectory()) depthOf(request, 'infinity');
  const trash = temporaryBeside(target.entry);
  await inTurn(exchange, async ({ entry }) => {
    await checkLocks(exchange, { entries: [entry] });
    await rename(entry, trash);
    await locks.removeWithin(entry);
  });
  // What could not be removed is not to stay hidden.
  await remove(trash).catch(async (error: unknown) => {
    await rename(trash, target.entry);
    throw error;
  });
  response.status = 204;
}

async function copyTree(exchange: Exchange, source: Resource, to: string, depth: number) {
  exchange.request.signal.throwIfAborted();
  if (!source.stats?.isDirectory()) {
    await copyFile(source.file, to, constants.COPYFILE_FICLONE);
    return exchange.share.needUnmoved(source.file);
  }
  exchange.share.needUnmoved(source.file);
  await mkdir(to, source.stats.mode | 0o700);
  if (depth === 0) return;
  for await (const child of exchange.share.children(source)) {
    // A link to a folder may lead in a circle.
    const isFolderLink = child.entry !== child.file && child.stats?.isDirectory();
    if (!isFolderLink)
      await copyTree(exchange, child, path.join(to, path.basename(child.entry)), depth);
  }
}

/** The resource in the Destination header, if `source` may be put there. */
async function destinationOf(exchange: Exchange, source: Resource): Promise<Resource> {
  const { headers } = exchange.request;
  const overwrite = headers.get('overwrite')?.toUpperCase() ?? 'T';
  if (overwrite !== 'T' && overwrite !== 'F') throw new HttpError(400, 'Overwrite must be T or F');
  if (!source.stats) throw new HttpError(404);
  const destination = await exchange.share.named(headers.get('destination') ?? '');
  const { entry, stats } = destination;
  if ([source.entry, source.file].some((own) => isWithin(own, entry) || isWithin(entry, own))) {
    throw new HttpError(403, 'one of source and destination holds the other');
  }
  needParent(destination);
  if (stats && overwrite === 'F') throw new HttpError(412, 'the destination exists');
  const moved = exchange.request.method === 'MOVE' ? [source.entry] : [];
  await checkLocks(exchange, { entries: [entry, ...moved] });
  return destination;
}

/** Only a file can be renamed over a file. Anything else that is in the way goes to `trash` first. */
async function replace(from: string, isFile: boolean, { entry, stats }: Resource, trash: string) {
  if (!stats || (isFile && stats.isFile())) return rename(from, entry);
  await rename(entry, trash);
  await rename(from, entry).catch(async (error: unknown) => {
    await rename(trash, entry);
    throw error;
  });
}

async function transfer(exchange: Exchange, depth: number, byCopy: boolean): Promise<void> {
  const { request, response, target, locks } = exchange;
  await checkConditions(exchange, target);
  const { entry } = await destinationOf(exchange, target);
  await using staged = temporary(entry);
  await using replaced = temporary(entry);
  await using moved = temporary(target.entry);
  // No link leads to a folder of this name, so nothing of the copy can land elsewhere.
  const copied = path.join(staged.file, 'copy');
  if (byCopy) {
    await create(exchange, staged.file, () => mkdir(staged.file));
    await copyTree(exchange, target, copied, depth);
  }
  response.status = await inTurn(exchange, async (source) => {
    const destination = await destinationOf(exchange, source);
    const from = byCopy ? copied : source.entry;
    const mayHoldLinks = !byCopy && (source.stats?.isDirectory() || source.entry !== source.file);
    using _ = mayHoldLinks ? exchange.moves.mark(destination.entry) : undefined;
    await replace(from, source.stats?.isFile() ?? false, destination, replaced.file);
    if (request.method === 'MOVE') {
      if (byCopy) await rename(source.entry, moved.file);
      await locks.removeWithin(source.entry);
    }
    return destination.stats ? 204 : 201;
  });
}

export const copy = (exchange: Exchange): Promise<void> =>
  transfer(exchange, depthOf(exchange.request, '0', 'infinity'), true);

export async function move(exchange: Exchange): Promise<void> {
  const { request, target } = exchange;
  needRemovable(target);
  if (target.stats?.isDirectory()) depthOf(request, 'infinity');
  await transfer(exchange, Infinity, false).catch((error: unknown) => {
    // Another disk is mounted within the share.
    if (Object(error).code !== 'EXDEV') throw error;
    return transfer(exchange, Infinity, true);
  });
}
