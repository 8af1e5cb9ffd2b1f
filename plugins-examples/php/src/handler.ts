// Finds the script that a request asks for, and has the standard proxy run it over FastCGI.
import { realpath, stat } from 'node:fs/promises';
import path from 'node:path';
import {
  defineModule,
  HttpError,
  parseDuration,
  type Context,
  type HttpHandler,
  type HttpMatcher,
  type HttpRequest,
} from 'tsddy/sdk';
import type { Php } from './app.ts';
import { handlerSchema, NO_HOT_RELOAD, parseHandler, type HandlerConfig } from './config.ts';
import { phpServerRoutes } from './php-server.ts';
import { isSameFile, OCTANE_WORKER, warnOfWorkers } from './workers.ts';

/** How long a request waits for a php-fpm that is being restarted. */
const RESTART_WAIT = '5s';

/** The variables that this handler works out, and passes to the transport as placeholders. */
const VARIABLES = {
  DOCUMENT_ROOT: '{php.root}',
  DOCUMENT_URI: '{php.name}',
  PATH_INFO: '{php.info}',
  PATH_TRANSLATED: '{php.translated}',
  SCRIPT_FILENAME: '{php.file}',
  SCRIPT_NAME: '{php.name}',
};

interface Worker {
  readonly file: string;
  readonly matcher: HttpMatcher | undefined;
  readonly proxy: HttpHandler;
}

async function loadProxy(php: Php, env: Record<string, string>, ctx: Context) {
  const { socket, most } = await php.use();
  const { max_wait_time } = php.config;
  const limitsWait = parseDuration(max_wait_time) > 0;
  return ctx.load('http.handlers', {
    handler: 'reverse_proxy',
    // Without a limit, requests wait in the socket's queue, in the order in which they came.
    upstreams: [{ dial: `unix/${socket}`, ...(limitsWait && { max_requests: most }) }],
    transport: { protocol: 'fastcgi', root: '{php.root}', env: { ...VARIABLES, ...env } },
    load_balancing: {
      try_duration: limitsWait ? max_wait_time : RESTART_WAIT,
      try_interval: '25ms',
      // A script that has been started is never run a second time.
      retry_match: [{ not: [{ path: ['*'] }] }],
    },
  });
}

async function loadWorkers(php: Php, config: HandlerConfig, ctx: Context): Promise<Worker[]> {
  const fixedRoot = config.root?.includes('{http.') ? undefined : config.root;
  const own = (config.workers ?? []).map((worker) => ({ ...worker, base: fixedRoot ?? '' }));
  const global = (php.config.workers ?? []).map((worker) => ({ ...worker, base: '' }));
  const { runner } = await php.use();
  const workers = [];
  for (const { base, file_name, match_path, env } of [...own, ...global]) {
    const file = path.resolve(ctx.placeholders(base)(), ctx.placeholders(file_name)());
    const matchers = await ctx.loadMap('http.matchers', match_path && { path: match_path });
    const through = { SCRIPT_FILENAME: runner, TSDDY_WORKER: '{php.file}' };
    const proxy = await loadProxy(php, { ...config.env, ...env, ...through }, ctx);
    workers.push({ file, matcher: matchers.get('path'), proxy });
  }
  return workers;
}

/** Matches a path up to the first segment with one of these endings. Only ASCII letters fold. */
function scriptPattern(endings: readonly string[], ctx: Context): RegExp {
  const odd = endings.findIndex((ending) => !/^[ -~]+$/.test(ending));
  if (odd >= 0) {
    throw ctx.error(`cannot split on "${endings[odd]}"; use ASCII characters`, 'split_path', odd);
  }
  return new RegExp(
    `^.*?(?:${endings.map((ending) => RegExp.escape(ending)).join('|')})(?=/|$)`,
    'is',
  );
}

const isFile = (file: string) =>
  stat(file).then(
    (info) => info.isFile(),
    () => false,
  );

async function firstOf<T>(items: readonly T[], test: (item: T) => unknown): Promise<T | undefined> {
  for (const item of items) if (await test(item)) return item;
  return undefined;
}

export default defineModule({
  id: 'http.handlers.php',
  description: 'Runs PHP scripts in the php-fpm that the app frankenphp supervises.',
  schema: handlerSchema,
  caddyfile: [
    { directive: 'php', order: { before: 'file_server' }, parse: (line) => parseHandler(line) },
    { directive: 'php_server', order: { before: 'file_server' }, routes: phpServerRoutes },
  ],

  async provision(config, ctx) {
    if (config.hot_reload) throw ctx.error(NO_HOT_RELOAD, 'hot_reload');
    warnOfWorkers(config.workers ?? [], ctx);
    const pattern = scriptPattern(config.split_path?.length ? config.split_path : ['.php'], ctx);
    const rootOf = ctx.placeholders(config.root || '{http.vars.root}', { unknown: 'empty' });
    const php = await ctx.app('frankenphp');
    const workers = await loadWorkers(php, config, ctx);
    const plainProxy = await loadProxy(php, { ...config.env }, ctx);
    const { request_body_timeout: timeout, resolve_root_symlink: resolves = true } = config;
    const idle = parseDuration(timeout, Infinity);

    async function findScript(request: HttpRequest) {
      const written = path.resolve(rootOf(request));
      const root = resolves ? await realpath(written).catch(() => written) : written;
      // A rewrite may have left the first slash out, and dot segments must not lead out of the root.
      const target = path.posix.join('/', request.cleanPath);
      const matched = await firstOf(workers, (each) => each.matcher?.match(request));
      if (matched) {
        const file = resolves
          ? await realpath(matched.file).catch(() => matched.file)
          : matched.file;
        const name = file.startsWith(`${root}/`) ? file.slice(root.length) : '';
        const info = name && target.startsWith(`${name}/`) ? target.slice(name.length) : '';
        return { root, name, info, file, worker: matched };
      }
      // PHP prints whatever is not code, so any other file would be sent as it is, secrets and all.
      const name = pattern.exec(target)?.[0];
      if (!name) throw new HttpError(404, 'the path names no PHP script');
      const file = path.join(root, name);
      const worker = await firstOf(workers, (each) => isSameFile(each.file, file));
      return { root, name, info: target.slice(name.length), file, worker };
    }

    return {
      async handle(request, response, next) {
        const { worker, ...script } = await findScript(request);
        if (worker && path.basename(script.file) === OCTANE_WORKER) {
          const classic = (text: string) => text.replace(/[^/]+$/, 'index.php');
          if (await isFile(classic(script.file))) {
            Object.assign(script, { file: classic(script.file), name: classic(script.name) });
          }
        }
        // For a script that is missing, php-fpm would try the folders of its path as scripts.
        if (!(await isFile(script.file))) throw new HttpError(404, `there is no ${script.file}`);
        for (const [key, value] of Object.entries(script))
          request.setPlaceholder(`php.${key}`, value);
        request.setPlaceholder('php.translated', script.info && script.root + script.info);
        if (timeout !== undefined) request.limitStalls({ read: { idle, minimumRate: 0 } });
        if (config.name) request.setLogField('php_server', config.name);
        return (worker?.proxy ?? plainProxy).handle(request, response, next);
      },
    };
  },
});
