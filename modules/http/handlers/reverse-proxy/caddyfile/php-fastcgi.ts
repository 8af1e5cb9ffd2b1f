import {
  addUp,
  type CaddyfileLine,
  type ConfigOf,
  type RouteConfig,
} from '../../../../../sdk/index.ts';
import type { schema } from '../transports/fastcgi/schema.ts';
import { parseProxy } from './reverse-proxy.ts';

const PATH = '{http.request.uri.path}';

/** Sends a request for a folder with an index script to the same path with a last slash. */
const slashRedirect = (folderIndex: string): RouteConfig => ({
  match: [{ file: { try_files: [folderIndex] }, not: [{ path: ['*/'] }] }],
  handle: [
    {
      handler: 'static_response',
      status_code: 308,
      headers: {
        Location: ['{http.request.orig_uri.path}/{http.request.orig_uri.prefixed_query}'],
      },
    },
  ],
});

function frontController(index: string, split_path: string[], given?: string[]): RouteConfig[] {
  if (index === 'off') return [];
  const folderIndex = `${PATH}/${index}`;
  const try_files = given ?? [PATH, folderIndex, index];
  const endsInScript = !given || given.at(-1)?.endsWith('.php');
  const file = {
    try_files,
    split_path,
    ...(endsInScript && { try_policy: 'first_exist_fallback' }),
  };
  const rewrite = { handler: 'rewrite', uri: '{http.matchers.file.relative}' };
  const redirects = try_files.includes(folderIndex) ? [slashRedirect(folderIndex)] : [];
  return [...redirects, { match: [{ file }], handle: [rewrite] }];
}

export function phpRoutes(line: CaddyfileLine): RouteConfig[] {
  const match = line.matcher();
  const transport: ConfigOf<typeof schema> = {};
  let split = ['.php'];
  let index = 'index.php';
  let tryFiles: string[] | undefined;
  const timeout = (name: `${'dial' | 'read' | 'write'}_timeout`) => ({
    [name]: (each: CaddyfileLine) => (transport[name] = each.duration()),
  });
  const proxy = parseProxy(
    line,
    {
      root: (each) => (transport.root = each.arg('path')),
      split: (each) => (split = each.args(1)),
      index: (each) => (index = each.arg('file name')),
      try_files: (each) => (tryFiles = each.args(1)),
      env: (each) =>
        (transport.env = addUp(transport.env, { [each.arg('name')]: each.arg('value') })),
      resolve_root_symlink: () => (transport.resolve_root_symlink = true),
      capture_stderr: () => (transport.capture_stderr = true),
      ...timeout('dial_timeout'),
      ...timeout('read_timeout'),
      ...timeout('write_timeout'),
      transport(each) {
        throw each.error('php_fastcgi sets its own transport', 'use reverse_proxy for another');
      },
    },
    { transport: { protocol: 'fastcgi' } },
  );
  Object.assign(proxy.transport ?? {}, transport, { split_path: split });
  const scripts = [{ path: split.map((mark) => `*${mark}`) }];
  const routes = [
    ...frontController(index, split, tryFiles),
    { match: scripts, handle: [{ handler: 'reverse_proxy', ...proxy }] },
  ];
  return match ? [{ match, handle: [{ handler: 'subroute', routes }] }] : routes;
}
