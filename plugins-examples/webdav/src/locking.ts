// LOCK and UNLOCK.
import { writeFile } from 'node:fs/promises';
import { HttpError, type HttpRequest } from 'tsddy/sdk';
import { checkLocks, inTurn, tokensOf, writing, type Exchange } from './conditions.ts';
import type { Lock } from './locks.ts';
import type { Share } from './share.ts';
import { depthOf, needParent } from './writes.ts';
import { childOf, dav, readXml, sendXml, serialize } from './xml.ts';

const USUAL_SECONDS = 3600;
const MOST_SECONDS = 24 * 3600;
const LONGEST_OWNER = 1024;

export function describeLock(lock: Lock, share: Share): string {
  const parts = [
    dav('locktype', dav('write')),
    dav('lockscope', dav(lock.isShared ? 'shared' : 'exclusive')),
    dav('depth', lock.isDeep ? 'infinity' : '0'),
    lock.owner && dav('owner', lock.owner),
    dav('timeout', `Second-${Math.max(Math.ceil((lock.expires - Date.now()) / 1000), 0)}`),
    dav('locktoken', dav('href', lock.token)),
    dav('lockroot', dav('href', share.hrefOf(lock.file))),
  ];
  return dav('activelock', parts.join(''));
}

function expiryOf({ headers }: HttpRequest): number {
  const [asked, seconds = Infinity] =
    /infinite|second-(\d+)/i.exec(headers.get('timeout') ?? '') ?? [];
  return (
    Date.now() +
    (asked ? Math.min(Math.max(Number(seconds), 1), MOST_SECONDS) : USUAL_SECONDS) * 1000
  );
}

function sendLock({ response, share }: Exchange, status: number, granted: Lock): void {
  sendXml(response, status, 'prop', dav('lockdiscovery', describeLock(granted, share)));
}

async function refresh(exchange: Exchange): Promise<void> {
  const { request, target, locks } = exchange;
  const tokens = tokensOf(request);
  if (tokens.length === 0) throw new HttpError(400, 'LOCK needs a body, or a token in If');
  const renewed = await locks.refresh(target.file, tokens, expiryOf(request));
  if (!renewed) throw new HttpError(412, 'no lock here has that token');
  sendLock(exchange, 200, renewed);
}

export async function lock(exchange: Exchange): Promise<void> {
  const { request, response, locks } = exchange;
  const info = await readXml(request, 'lockinfo');
  if (!info) return refresh(exchange);
  const scope = childOf(info, 'lockscope');
  const isShared = childOf(scope, 'shared') !== undefined;
  if (
    isShared === Boolean(childOf(scope, 'exclusive')) ||
    !childOf(childOf(info, 'locktype'), 'write')
  ) {
    throw new HttpError(400, 'a lock must be a write lock, and exclusive or shared');
  }
  const owner = childOf(info, 'owner')?.content.map(serialize).join('') ?? '';
  if (owner.length > LONGEST_OWNER)
    throw new HttpError(413, `the owner is over ${LONGEST_OWNER} characters`);
  const wanted = { isShared, owner, isDeep: depthOf(request, '0', 'infinity') > 0 };
  await inTurn(exchange, async (target) => {
    const { file, stats } = target;
    needParent(target);
    if (!stats) await checkLocks(exchange, writing(target));
    const granted = await locks.add({ ...wanted, file, expires: expiryOf(request) });
    try {
      if (!stats) await writeFile(file, '', { flag: 'wx' });
    } catch (error) {
      await locks.remove(file, granted.token);
      throw error;
    }
    response.headers.set('Lock-Token', `<${granted.token}>`);
    sendLock(exchange, stats ? 200 : 201, granted);
  });
}

export async function unlock({ request, response, target, locks }: Exchange): Promise<void> {
  const token = /^<?([^<>]+)>?$/.exec(request.headers.get('lock-token') ?? '')?.[1];
  if (!token) throw new HttpError(400, 'UNLOCK needs a Lock-Token');
  if (!(await locks.remove(target.file, token)))
    throw new HttpError(409, 'no lock here has that token');
  response.status = 204;
}
