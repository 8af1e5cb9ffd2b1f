// Listing and purging, at the paths and with the methods of Caddy's module.
import {
  compilePattern,
  HttpError,
  shareThread,
  type AdminHandler,
  type AdminRequest,
  type AdminResponse,
} from 'tsddy/sdk';
import { holdsEntry, isEntry, tagsIn, type CacheStore, type Entry } from './entry.ts';

type Test = (entry: Entry) => boolean;

async function* entriesOf(store: CacheStore) {
  for (const record of store.records()) {
    if (record && holdsEntry(record) && store.isCurrent(record.head.ticket)) yield record;
    await shareThread();
  }
}

async function purge(store: CacheStore, test: Test): Promise<void> {
  await store.beginPurge();
  for await (const record of entriesOf(store))
    store.purge(record, (head) => isEntry(head) && test(head));
}

async function namesBy(store: CacheStore, groupsOf: (entry: Entry) => readonly string[]) {
  const groups = new Map<string, Set<string>>();
  for await (const { head } of entriesOf(store)) {
    for (const group of groupsOf(head))
      groups.getOrInsertComputed(group, () => new Set()).add(head.name);
  }
  return groups;
}

async function byName(source: string): Promise<Test> {
  const pattern = await compilePattern(source).catch((error: unknown) => {
    throw new HttpError(400, error);
  });
  return ({ name }) => pattern.test(name);
}

const byTag =
  (wanted: readonly string[]): Test =>
  ({ tags }) =>
    tags.some((tag) => wanted.includes(tag));

const isTexts = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((each) => typeof each === 'string');

/** By the `type` of an invalidation: whether a URL falls under a selector. */
const SELECTORS = new Map<unknown, (url: string, selector: string) => boolean>([
  ['uri', (url, selector) => url === selector],
  [
    'uri-prefix',
    (url, selector) =>
      url.startsWith(selector) && /^(\/|.[/?]|.$)/.test(url.slice(selector.length - 1)),
  ],
  ['origin', (url, selector) => url.startsWith(selector.replace(/\/?$/, '/'))],
]);

function byInvalidation(body: Uint8Array): Test {
  let json;
  try {
    json = Object(JSON.parse(Buffer.from(body).toString()));
  } catch (error) {
    throw new HttpError(400, error);
  }
  const { type, selectors, groups } = json;
  if (type === 'group' && isTexts(groups)) return byTag(groups);
  const selects = SELECTORS.get(type);
  if (!selects || !isTexts(selectors)) {
    throw new HttpError(
      400,
      'give the "type" uri, uri-prefix or origin with "selectors", or group with "groups"',
    );
  }
  const wanted = selectors.map((each) => each.replace(/^https?:\/\//, ''));
  return ({ url }) => wanted.some((selector) => selects(url, selector));
}

async function list(store: CacheStore, rest: string): Promise<AdminResponse> {
  if (rest === 'surrogate_keys') {
    const groups = await namesBy(store, ({ tags }) => tags);
    return {
      json: Object.fromEntries(groups.entries().map(([tag, names]) => [tag, [...names].join()])),
    };
  }
  const test = await byName(rest);
  const names = (await namesBy(store, (entry) => (test(entry) ? [''] : []))).get('') ?? [];
  return { json: [...names] };
}

async function purgeTest(rest: string, { headers }: AdminRequest): Promise<Test> {
  if (rest) return rest === 'flush' ? () => true : byName(rest);
  const tags = tagsIn(headers.getAll('surrogate-key'));
  if (tags.length > 0) return byTag(tags);
  throw new HttpError(
    400,
    'say what to purge: add /flush or a regular expression to the path, or send Surrogate-Key',
  );
}

export function adminRoutes(base: string, store: CacheStore): Record<string, AdminHandler> {
  async function route(request: AdminRequest): Promise<AdminResponse> {
    const { method, path, query } = request;
    const rest = path.slice(base.length + 1);
    // The pattern would lose what follows, and so match more than was meant.
    if (query.size > 0)
      throw new HttpError(400, 'write a question mark in a regular expression as %3F');
    if (method === 'GET') return list(store, rest);
    if (method === 'POST' && !rest)
      return purge(store, byInvalidation(request.body)).then(() => ({}));
    if (method !== 'PURGE' && method !== 'DELETE') throw new HttpError(405, 'method not allowed');
    await purge(store, await purgeTest(rest, request));
    return { status: 204 };
  }
  return { [`${base}/`]: route };
}
