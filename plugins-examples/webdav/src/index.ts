// WebDAV (RFC 4918), classes 1 and 2. share.ts turns URLs into files, conditions.ts decides whether a
// request may change them, and writes.ts, properties.ts and locking.ts have the methods.
import { realpath } from 'node:fs/promises';
import path from 'node:path';
import { defineModule, definePlugin, field, HttpError, type Context } from 'tsddy/sdk';
import type { Exchange } from './conditions.ts';
import { lock, unlock } from './locking.ts';
import { LockTable } from './locks.ts';
import { Moves } from './moves.ts';
import { findProperties, patchProperties, sendProperties } from './properties.ts';
import { Share } from './share.ts';
import { copy, erase, makeFolder, move, put } from './writes.ts';

const TURNS = 64;
const STATUS_BY_CODE = new Map([
  ['ENOENT', 404],
  ['ENOTDIR', 409],
  ['EEXIST', 409],
  ['EISDIR', 409],
  ['ENOTEMPTY', 409],
  ['EACCES', 403],
  ['EPERM', 403],
  ['EROFS', 403],
  ['ELOOP', 403],
  ['ENAMETOOLONG', 414],
  ['EMFILE', 503],
  ['ENFILE', 503],
  ['ENOSPC', 507],
  ['EDQUOT', 507],
]);

const schema = field.object({
  root: field.string(
    "The folder to share. By default the site's root, or else the working folder.",
  ),
  prefix: field.string('The start of the path that is not a part of the share, such as `/dav`.'),
});

/** A user's name that is empty or climbs would open the folders of all users. */
function rootOf(root: string, ctx: Context) {
  return ctx.placeholders(root, {
    unknown: 'empty',
    escape(value, name) {
      if (name === 'http.vars.root') value ||= '.';
      const isFromClient = /^http\.(request|regexp|auth)\./.test(name);
      if (!value || (isFromClient && /[/\\\0]|^\.\.?$/.test(value))) {
        throw new HttpError(403, `{${name}} is empty or leads out of its place in the root`);
      }
      return value;
    },
  });
}

const webdav = defineModule({
  id: 'http.handlers.webdav',
  description: 'Shares a folder over WebDAV, for reading and writing.',
  schema,
  caddyfile: {
    directive: 'webdav',
    order: { before: 'file_server' },
    parse: (line) => line.options(schema),
  },

  async provision(config, ctx) {
    const root = rootOf(config.root || '{http.vars.root}', ctx);
    const prefix = ctx.placeholders(config.prefix ?? '', { unknown: 'empty' });
    const locks = ctx.singleton('locks', () => ctx.pool('locks', () => new LockTable()));
    const turns = await ctx.counters('turns', TURNS);
    const moves = await Moves.of(ctx);
    const files = await ctx.load('http.handlers', {
      handler: 'file_server',
      fs: 'default',
      root: '{http.webdav.root}',
      canonical_uris: false,
      index_names: [],
    });

    async function get(exchange: Exchange): Promise<void> {
      const { request, response, share, target } = exchange;
      if (!target.stats) throw new HttpError(404);
      if (target.stats.isDirectory()) return sendProperties(exchange, 1);
      const inner = request.fork();
      inner.path = `/${path.relative(share.root, target.file).split(path.sep).join('/')}`;
      inner.setPlaceholder('http.webdav.root', share.root);
      const before = response.headers.clone();
      const checked = response.wrap(({ headers }) => {
        try {
          share.needUnmoved(target.file);
        } catch (error) {
          headers.clear();
          headers.appendAll(before);
          throw error;
        }
      });
      await files.handle(inner, checked, () => undefined);
    }

    async function options({ response }: Exchange): Promise<void> {
      response.headers.set('Allow', allow);
      response.headers.set('DAV', '1, 2');
      response.headers.set('MS-Author-Via', 'DAV');
    }

    const methods = new Map(
      Object.entries({
        OPTIONS: options,
        GET: get,
        HEAD: get,
        PUT: put,
        DELETE: erase,
        MKCOL: makeFolder,
        COPY: copy,
        MOVE: move,
        PROPFIND: findProperties,
        PROPPATCH: patchProperties,
        LOCK: lock,
        UNLOCK: unlock,
      }),
    );
    const allow = [...methods.keys()].join(', ');

    return {
      explain: 'answer',
      async handle(request, response) {
        try {
          const method = methods.get(request.method);
          if (!method) throw new HttpError(405);
          const share = new Share(await realpath(root(request)), prefix(request), request, moves);
          await method({
            request,
            response,
            share,
            target: await share.target(),
            locks,
            turns,
            moves,
          });
          response.end();
        } catch (error) {
          const failure = HttpError.from(error, STATUS_BY_CODE.get(Object(error).code) ?? 500);
          if (failure.status === 405) response.headers.set('Allow', allow);
          throw failure;
        }
      },
    };
  },
});

export default definePlugin({ modules: [webdav] });
