import { hash } from 'node:crypto';
import {
  decodeText,
  HttpError,
  messageOf,
  type AdminRequest,
  type Host,
} from '../../../sdk/index.ts';
import { decodePath } from '../endpoint/messages.ts';
import type { Authorize, Route } from '../endpoint/router.ts';
import { indexIds } from './ids.ts';
import { pathText, readAt, scopeOf, withChange, type Steps } from './paths.ts';
import { mustRevalidate } from './uploads.ts';

const CHANGING = ['POST', 'PUT', 'PATCH', 'DELETE'];

const stepsOf = (path: string) => path.split('/').filter(Boolean).slice(1);

const hashOf = (value: unknown) => hash('sha256', JSON.stringify(value)).slice(0, 16);

function checkIfMatch(tag: string, root: unknown): void {
  const [, path, expected] = /^"(\/config\S*) (\S+)"$/.exec(tag) ?? [];
  if (!path) throw new HttpError(400, 'If-Match must be an Etag of this API: "<path> <hash>"');
  const steps = stepsOf(path).map(decodePath);
  try {
    if (hashOf(readAt(root, steps)) === expected) return;
  } catch {
    // What the tag stood for is gone, which is a change as well.
  }
  throw new HttpError(412, `If-Match does not match: ${path} has changed since it was read`);
}

function valueOf({ method, headers, body }: AdminRequest): unknown {
  if (method === 'DELETE') return undefined;
  const type = headers.get('content-type') ?? '';
  if (!/^[^;]*\/json\s*(;|$)/i.test(type)) {
    throw new HttpError(400, `the Content-Type must be application/json, not "${type}"`);
  }
  try {
    return JSON.parse(decodeText(body, 'body'));
  } catch (error) {
    throw new Error(`the body is not valid JSON: ${messageOf(error)}`, { cause: error });
  }
}

function read(root: unknown, steps: Steps) {
  try {
    const json = readAt(root, steps);
    const path = pathText(steps.map(encodeURIComponent));
    return { json, headers: { Etag: `"${path} ${hashOf(json)}"` } };
  } catch (error) {
    throw HttpError.from(error, 400);
  }
}

function stepsById(path: string, root: unknown, authorize: Authorize): Steps {
  const [id, ...rest] = stepsOf(path);
  if (id === undefined) throw new HttpError(400, 'the path has no object ID');
  const place = indexIds(root).get(id);
  if (!place) throw new HttpError(404, `unknown object ID "${id}"`);
  const steps = [...place, ...rest];
  authorize(pathText(steps));
  return steps;
}

/** `/config/` and `/id/`, which differ only in how a request names its place. */
export function configRoutes(host: Host): Record<string, Route> {
  const route =
    (locate: typeof stepsById): Route =>
    async (request, authorize) => {
      const { method, path, headers } = request;
      if (method === 'GET') {
        const root = host.current()?.json;
        return read(root, locate(path, root, authorize));
      }
      if (!CHANGING.includes(method)) {
        throw new HttpError(405, `the method ${method} is not allowed here`);
      }
      const value = valueOf(request);
      const tag = headers.get('if-match');
      // The place and the tag are looked up in turn with other changes, so that none comes between.
      const change = (root: unknown) => {
        const wanted = { method, steps: locate(path, root, authorize), value };
        authorize(pathText(scopeOf(root, wanted)));
        if (tag) checkIfMatch(tag, root);
        const json = withChange(root, wanted);
        indexIds(json);
        return { json };
      };
      await host.load((current) => change(current?.json), { force: mustRevalidate(request) });
      return {};
    };
  return { '/config/': route(stepsOf), '/id/': route(stepsById) };
}
