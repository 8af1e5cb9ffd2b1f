// The directive `php_server`: a front controller, PHP and a file server, as routes.
import path from 'node:path';
import type { CaddyfileLine, RouteConfig } from 'tsddy/sdk';
import { parseHandler } from './config.ts';

const PATH = '{http.request.uri.path}';
const SENT_PATH = '{http.request.orig_uri.path}';

/** Adds the last slash to a folder with an index script, unless the result could name another host. */
function folderRedirect(root: string | undefined, folderIndex: string): RouteConfig {
  const looksLikeHost = { vars_regexp: { [SENT_PATH]: { pattern: String.raw`^/[/\\\s]` } } };
  const headers = { Location: [`${SENT_PATH}/{http.request.orig_uri.prefixed_query}`] };
  return {
    match: [{ file: { root, try_files: [folderIndex] }, not: [{ path: ['*/'] }, looksLikeHost] }],
    handle: [{ handler: 'static_response', status_code: 308, headers }],
  };
}

export function phpServerRoutes(line: CaddyfileLine): RouteConfig[] {
  const match = line.matcher();
  let index = 'index.php';
  let tryFiles: string[] | undefined;
  let servesFiles = true;
  const config = parseHandler(line, {
    index: (each) => (index = each.arg('a file name or off')),
    try_files: (each) => (tryFiles = each.args(1)),
    file_server(each) {
      if (each.arg('off') !== 'off') throw each.error('expected "file_server off"');
      servesFiles = false;
    },
  });
  const { root, split_path = ['.php'], workers = [] } = config;
  const php = { handler: 'php', ...config, split_path };
  const endingIn = (endings: string[]) => [
    { path: endings.flatMap((ending) => [`*${ending}`, `*${ending}/*`]) },
  ];
  const scripts = endingIn(split_path);
  // Whatever path leads to a script here, and whichever scripts `split` runs, no source is sent.
  const sources = [...new Set([...split_path, '.php', '.phtml'])];
  const hide = [
    ...sources.map((ending) => `*${ending}`),
    ...line.files.map((file) => path.resolve(file)),
  ];
  const files = { handler: 'file_server', root, hide };

  const routes: RouteConfig[] = [];
  const workerPaths = workers.flatMap((worker) => worker.match_path ?? []);
  if (workerPaths.length > 0) {
    const isAsset = { file: { root, try_files: [PATH] }, not: endingIn(sources) };
    if (servesFiles) routes.push({ match: [isAsset], handle: [files] });
    routes.push({ match: [{ path: workerPaths }], handle: [php] });
  }
  if (index !== 'off') {
    const folderIndex = `${PATH}/${index}`;
    const try_files = tryFiles ?? [...(servesFiles ? [PATH] : []), folderIndex, index];
    if (try_files.includes(folderIndex)) routes.push(folderRedirect(root, folderIndex));
    const uri = '{http.matchers.file.relative}{http.matchers.file.remainder}';
    routes.push({
      match: [{ file: { root, try_files, split_path } }],
      handle: [{ handler: 'rewrite', uri }],
    });
  } else if (tryFiles) line.warn('try_files has no effect with "index off"');
  routes.push({ match: scripts, handle: [php] });
  // Unlike `hide`, a path matcher ignores case, as some file systems do.
  const refusal = { match: endingIn(sources), handle: [{ handler: 'error', status_code: 404 }] };
  if (servesFiles) routes.push(refusal, { handle: [files] });
  return [{ match, handle: [{ handler: 'subroute', routes }] }];
}
