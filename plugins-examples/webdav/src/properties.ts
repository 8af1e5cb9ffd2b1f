// PROPFIND and PROPPATCH. All properties are worked out from the files; none is stored.
import type { Stats } from 'node:fs';
import path from 'node:path';
import { HttpError, ownerOf, shareThread } from 'tsddy/sdk';
import { checkConditions, checkLocks, type Exchange } from './conditions.ts';
import { describeLock } from './locking.ts';
import { covers } from './locks.ts';
import { validatorsOf, type Resource, type Share } from './share.ts';
import { depthOf } from './writes.ts';
import {
  childOf,
  dav,
  DAV,
  DECLARATION,
  elementsOf,
  escape,
  propstat,
  readXml,
  sendXml,
  serialize,
  XML_TYPE,
  type Element,
} from './xml.ts';

const CHUNK_LENGTH = 16 * 1024;
const SUPPORTED_LOCKS = ['exclusive', 'shared']
  .map((scope) => dav('lockentry', dav('lockscope', dav(scope)) + dav('locktype', dav('write'))))
  .join('');

const emptied = (element: Element) => serialize({ ...element, content: [] });

/** By name, the markup of each property that a resource has. */
function propertiesOf(
  name: string,
  stats: Stats,
  type: string,
  locks: string,
): Map<string, string> {
  const { etag = '', lastModified = stats.mtime.toUTCString() } = validatorsOf(stats);
  const common = {
    resourcetype: stats.isDirectory() ? dav('collection') : '',
    displayname: escape(name),
    creationdate: new Date(stats.birthtimeMs || stats.mtimeMs).toISOString().replace(/\.\d+/, ''),
    getlastmodified: lastModified,
    supportedlock: SUPPORTED_LOCKS,
    lockdiscovery: locks,
  };
  const ofFile = { getcontentlength: String(stats.size), getcontenttype: type, getetag: etag };
  return new Map(Object.entries(stats.isDirectory() ? common : { ...common, ...ofFile }));
}

/** Gives the `propstat` elements that answer a PROPFIND's body. */
function selector(body: Element | undefined): (properties: Map<string, string>) => string {
  if (!body || childOf(body, 'allprop')) {
    return (properties) =>
      propstat(
        200,
        Array.from(properties, ([name, value]) => dav(name, value)),
      );
  }
  if (childOf(body, 'propname')) {
    return (properties) =>
      propstat(
        200,
        Array.from(properties.keys(), (name) => dav(name)),
      );
  }
  if (!childOf(body, 'prop')) throw new HttpError(400, 'PROPFIND needs prop, allprop or propname');
  const wanted = new Map(elementsOf(childOf(body, 'prop')).map((each) => [emptied(each), each]));
  return (properties) => {
    const [found, missing]: [string[], string[]] = [[], []];
    for (const [markup, { namespace, name }] of wanted) {
      const value = namespace === DAV ? properties.get(name) : undefined;
      if (value === undefined) missing.push(markup);
      else found.push(dav(name, value));
    }
    if (missing.length === 0) return propstat(200, found);
    return (found.length > 0 ? propstat(200, found) : '') + propstat(404, missing);
  };
}

async function* walk(share: Share, resource: Resource, depth: number): AsyncGenerator<Resource> {
  yield resource;
  if (depth === 0 || !resource.stats?.isDirectory()) return;
  for await (const child of share.children(resource)) {
    try {
      // A link to a folder may lead in a circle.
      yield* walk(share, child, child.entry === child.file ? depth - 1 : 0);
    } catch (error) {
      if (!/^(EACCES|ENOENT)$/.test(Object(error).code)) throw error;
    }
  }
}

export async function sendProperties(exchange: Exchange, depth: number, body?: Element) {
  const { request, response, share, target } = exchange;
  if (!target.stats) throw new HttpError(404);
  const select = selector(body);
  const { lookup } = (await import('mime-types')).default;
  const asksForLocks = !childOf(body, 'prop') || childOf(childOf(body, 'prop'), 'lockdiscovery');
  const locks = asksForLocks
    ? await exchange.locks.find([target.file], depth > 0 ? [target.file] : [])
    : [];
  const owner = ownerOf(request);

  async function* chunks() {
    let chunk = `${DECLARATION}<D:multistatus xmlns:D="${DAV}">`;
    for await (const resource of walk(share, target, depth)) {
      const { names, file, stats } = resource;
      if (!stats) continue;
      // A folder that has just arrived may be listed; what is found within it is in doubt.
      share.needUnmoved(path.dirname(file));
      const held = locks
        .filter((lock) => covers(lock, file))
        .map((lock) => describeLock(lock, share));
      const type = lookup(path.extname(file)) || 'application/octet-stream';
      const properties = propertiesOf(names.at(-1) ?? '', stats, type, held.join(''));
      chunk += dav('response', dav('href', share.href(resource)) + select(properties));
      await shareThread(owner);
      if (chunk.length < CHUNK_LENGTH) continue;
      yield chunk;
      chunk = '';
    }
    yield `${chunk}</D:multistatus>`;
  }
  response.status = 207;
  response.headers.set('Content-Type', XML_TYPE);
  await response.send(chunks());
}

export async function findProperties(exchange: Exchange): Promise<void> {
  const depth = depthOf(exchange.request, '0', '1', 'infinity');
  await sendProperties(exchange, depth, await readXml(exchange.request, 'propfind'));
}

/** Tells the client, for each property, that it cannot be changed. */
export async function patchProperties(exchange: Exchange): Promise<void> {
  const { request, response, share, target } = exchange;
  if (!target.stats) throw new HttpError(404);
  const steps = elementsOf(await readXml(request, 'propertyupdate'));
  const names = steps.flatMap((step) => elementsOf(childOf(step, 'prop'))).map(emptied);
  if (names.length === 0) throw new HttpError(400, 'PROPPATCH names no property');
  await checkConditions(exchange, target);
  await checkLocks(exchange, { files: [target.file] });
  const markup = dav('href', share.href(target)) + propstat(403, [...new Set(names)]);
  sendXml(response, 207, 'multistatus', dav('response', markup));
}
