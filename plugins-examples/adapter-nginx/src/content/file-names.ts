// root and alias: from a URI to a file.
import path from 'node:path';
import { quotePattern } from 'tsddy/sdk';
import { fits, not } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { template, URI, type Place } from '../json/variables.ts';
import { headOf } from '../phases/location-head.ts';
import type { Scope } from '../scope.ts';
import { refuse } from '../syntax/directive.ts';
import { configFolder } from '../syntax/includes.ts';

/** A file's name, split so that nothing that comes from a request can lead out of `root`. */
export interface FileName {
  readonly root: string;
  readonly path: string;
}

function split(name: string): FileName {
  const fixed = name.split(/(?<!\\)\{/)[0] ?? '';
  const end = fixed.lastIndexOf('/') + 1;
  return { root: name.slice(0, end) || '/', path: `/${name.slice(end)}` };
}

export function documentRoot(site: Site, scope: Scope): string {
  const at = scope.one('root', 'alias') ?? {
    ...site.conversion.http,
    name: 'root',
    args: ['html'],
  };
  const [written = ''] = at.args;
  if (/\$\{?(document_root|realpath_root|request_filename)/.test(written)) {
    throw refuse(at, `"${at.name}" cannot use a variable that is made from it`);
  }
  const folder = configFolder(site.conversion.http.source.file);
  const absolute = written.startsWith('$') || path.isAbsolute(written);
  const name = absolute ? written : `${folder}/${written}`;
  return template(at.name === 'root' ? name.replace(/\/$/, '') : name, { site, scope, at });
}

/** What an alias leaves of a URI. In a location with a pattern it names the whole file. */
function afterAlias(site: Site, owner: Scope, uri: string): string {
  const { modifier, isPattern, text } = headOf(owner);
  if (modifier === '@') throw refuse(owner.directive, 'a named location cannot have an alias');
  if (isPattern) return uri.replace(URI, '');
  return site.extract(uri, `(?s)^(?:${quotePattern(text)})?(.*)`);
}

export function fileFor(site: Site, scope: Scope, uri = URI): FileName {
  const root = documentRoot(site, scope);
  const owner = scope.owner('root', 'alias');
  if (owner?.own('alias').length) return split(root + afterAlias(site, owner, uri));
  return root.includes('{') ? split(root + uri) : { root: root || '/', path: uri };
}

export function requestFilename(site: Site, scope: Scope): string {
  const file = fileFor(site, scope);
  return file.root.replace(/\/$/, '') + file.path;
}

export const fileNamed = (written: string, place: Place) =>
  written === '$request_filename'
    ? fileFor(place.site, place.scope)
    : split(template(written, place));

const exists = (root: string, name: string) => ({ file: { root, try_files: [name] } });

export const isFolder = (file: FileName) => exists(file.root, `${file.path}/`);

/** The matcher drops a last slash that came from a variable, but `page.html/` is no file. */
export const isFile = (site: Site, file: FileName) => ({
  ...not(fits(site.placeholderFor(file.path), '/$')),
  ...exists(file.root, file.path),
});
