// Whether a request may change something: by its If header, by the conditions of HTTP, and by locks.
import { hash } from 'node:crypto';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  conditionalStatus,
  HttpError,
  type Counters,
  type HttpRequest,
  type HttpResponse,
  type Remote,
} from 'tsddy/sdk';
import { covers, type Lock, type LockTable } from './locks.ts';
import type { Moves } from './moves.ts';
import { validatorsOf, type Resource, type Share } from './share.ts';

const MOST_LISTS = 64;
const IF_PART = /\s*(?:<([^<>]+)>|\(((?:\s*(?:not\s*)?(?:<[^<>]+>|\[[^\]]*\]))+)\s*\))/giy;
const CONDITION = /(not\s*)?(?:<([^<>]+)>|\[([^\]]*)\])/gi;

/** A request to a share. */
export interface Exchange {
  readonly request: HttpRequest;
  readonly response: HttpResponse;
  readonly share: Share;
  readonly target: Resource;
  readonly locks: Remote<LockTable>;
  /** By the hash of a root, whether a request is in the last step of a change there. */
  readonly turns: Counters;
  readonly moves: Moves;
}

/** Conditions that must all hold, for the resource at `url` or else for the target. */
interface List {
  readonly url: string | undefined;
  readonly conditions: { isNegated: boolean; token?: string; etag?: string }[];
}

function listsOf({ headers }: HttpRequest): List[] {
  const text = headers.getAll('if').join(' ').trim();
  const lists: List[] = [];
  let url;
  let length = 0;
  for (const [part, tag, inner = ''] of text.matchAll(IF_PART)) {
    length += part.length;
    url = tag ?? url;
    const conditions = Array.from(inner.matchAll(CONDITION), ([, not, token, etag]) => ({
      isNegated: not !== undefined,
      token,
      etag: etag?.trim(),
    }));
    if (!tag) lists.push({ url, conditions });
  }
  if (length < text.length || (text && lists.length === 0) || lists.length > MOST_LISTS) {
    throw new HttpError(400, `the If header is malformed, or has over ${MOST_LISTS} lists`);
  }
  return lists;
}

/** The lock tokens that a request shows. */
export const tokensOf = (request: HttpRequest): string[] =>
  listsOf(request).flatMap(({ conditions }) => conditions.flatMap(({ token }) => token ?? []));

async function holds({ url, conditions }: List, target: Resource, { share, locks }: Exchange) {
  let resource: Resource | undefined = target;
  try {
    if (url !== undefined) resource = await share.named(url);
  } catch {
    resource = undefined;
  }
  // A client shows the lock of a folder when it adds to that folder.
  const held = resource ? await locks.find([resource.file, path.dirname(resource.entry)]) : [];
  const own = validatorsOf(resource?.stats).etag;
  return conditions.every(
    ({ isNegated, token, etag }) =>
      isNegated !== (token ? held.some((lock) => lock.token === token) : etag === own),
  );
}

/** Refuses with 412 unless the request's conditions hold for the target as it now is. */
export async function checkConditions(exchange: Exchange, target: Resource): Promise<void> {
  const { request } = exchange;
  const headers = request.headers.clone();
  headers.delete('if-modified-since');
  const fails = target.stats
    ? conditionalStatus(headers, validatorsOf(target.stats))
    : headers.has('if-match');
  if (fails) throw new HttpError(412, 'the resource is not as the request expects');
  const lists = listsOf(request);
  for (const list of lists) if (await holds(list, target, exchange)) return;
  if (lists.length > 0) throw new HttpError(412, 'no list of the If header holds');
}

/** What a request changes: the content of `files`, and `entries` with all that is below them. */
export interface Changes {
  readonly files?: readonly string[];
  readonly entries?: readonly string[];
}

export const writing = ({ stats, file, entry }: Resource): Changes =>
  stats ? { files: [file] } : { entries: [entry] };

/** Refuses with 423 unless the request shows a token for each locked thing that it changes. */
export async function checkLocks(
  { request, locks }: Exchange,
  { files = [], entries = [] }: Changes,
) {
  const changed = [...files, ...entries, ...entries.map((entry) => path.dirname(entry))];
  const found = await locks.find(changed, entries);
  const tokens = tokensOf(request);
  const shown = found.filter(({ token }) => tokens.includes(token));
  // Of shared locks, any one will do.
  const isOpen = (lock: Lock) => {
    const places = changed.filter((file) => covers(lock, file));
    return (places.length > 0 ? places : [lock.file]).every((file) =>
      shown.some((own) => covers(own, file)),
    );
  };
  if (!found.every(isOpen)) throw new HttpError(423, 'it is locked');
}

/** Waits until no other request, on any thread, has its turn under that root. It lasts for the block. */
export async function takeTurn({ request, share, turns }: Exchange): Promise<Disposable> {
  const slot = hash('sha256', share.root, 'buffer').readUInt32LE(0) % turns.length;
  for (let pause = 1; turns.hold(slot) > 1; pause = Math.min(pause * 2, 32)) {
    turns.release(slot);
    await sleep(pause * (0.5 + Math.random()), undefined, { signal: request.signal });
  }
  return { [Symbol.dispose]: () => turns.release(slot) };
}

/**
 * Runs the last step of a change in a turn. `step` gets the target as it is by then, so what it
 * checks still holds when it acts.
 */
export async function inTurn<T>(
  exchange: Exchange,
  step: (target: Resource) => Promise<T>,
): Promise<T> {
  using _ = await takeTurn(exchange);
  const target = await exchange.share.target();
  await checkConditions(exchange, target);
  return await step(target);
}
