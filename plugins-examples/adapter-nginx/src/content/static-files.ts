// index, autoindex and the files themselves.
import type { ModuleConfig, RouteConfig } from 'tsddy/sdk';
import { fail, fits, hasMethod, isSet, not, run, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { FOUND_PATH, reenter, rewrite, setPath } from '../json/uri.ts';
import { template, URI } from '../json/variables.ts';
import { respond } from '../phases/output.ts';
import { redirectToSlash } from '../phases/redirects.ts';
import type { Scope } from '../scope.ts';
import { fileFor, isFile, isFolder, type FileName } from './file-names.ts';
import { contentType } from './media-types.ts';

function indexRoutes(site: Site, scope: Scope, folder: FileName): RouteConfig[] {
  const written = scope.all('index').flatMap((at) => at.args.map((name) => ({ at, name })));
  const names = written.map(({ at, name }) => template(name, { site, scope, at }));
  return (names.length > 0 ? names : ['index.html']).flatMap((name) => {
    const go = (path: string) => [...setPath(site, path), reenter(site, 'start')];
    if (name.startsWith('/')) return go(name);
    return when(isFile(site, { ...folder, path: `${folder.path}/${name}` }), ...go(URI + name));
  });
}

/** Sends what the last `file` matcher found. */
function send(site: Site, scope: Scope, options: ModuleConfig): RouteConfig[] {
  const server = { handler: 'file_server', index_names: [], canonical_uris: false, ...options };
  return [
    when(hasMethod('POST'), fail(405)),
    rewrite(FOUND_PATH),
    // After an error a file would take the error's status; `respond` decides that instead.
    when(isSet(STATE.failed), ...respond(site, scope, run({ ...server, status_code: 200 }))),
    ...respond(site, scope, run(server)),
  ];
}

function setType(site: Site, scope: Scope): RouteConfig[] {
  // A lone server block counts on the mime.types of an nginx.conf; the file server's stand in.
  if (!site.conversion.isWhole && !scope.owner('types', 'default_type', 'charset')) return [];
  const set = { 'Content-Type': [contentType(site, scope)] };
  return [run({ handler: 'headers', response: { set } })];
}

export function staticFiles(site: Site, scope: Scope): RouteConfig[] {
  const file = fileFor(site, scope);
  const { root } = file;
  const listing = scope.isOn('autoindex') ? send(site, scope, { root, browse: {} }) : [fail(403)];
  const sidecars = scope.value('gzip_static') === 'always' || scope.isOn('gzip_static');
  const options = { root, ...(sidecars && { precompressed: { gzip: {} } }) };
  return [
    when(not(hasMethod('GET', 'HEAD', 'POST')), fail(405)),
    when(
      fits(URI, '/$'),
      ...indexRoutes(site, scope, file),
      when(isFolder(file), ...listing),
      fail(404),
    ),
    when(isFile(site, file), ...setType(site, scope), ...send(site, scope, options)),
    when(isFolder(file), ...redirectToSlash(site, scope)),
    fail(404),
  ];
}
