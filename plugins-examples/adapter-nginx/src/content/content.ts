import type { RouteConfig } from 'tsddy/sdk';
import { fail, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import { setPath } from '../json/uri.ts';
import { template, URI, type Place } from '../json/variables.ts';
import { internalRedirect } from '../phases/internal-redirect.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';
import { status } from '../syntax/units.ts';
import { fastcgi } from './fastcgi.ts';
import { fileFor, isFile, isFolder } from './file-names.ts';
import { proxy } from './proxy.ts';
import { staticFiles } from './static-files.ts';

function onlyOwn(scope: Scope, ...names: string[]): Directive | undefined {
  const [first, second] = scope.own(...names);
  if (second) throw refuse(second, `this block has "${first?.name}" already`);
  return first;
}

/** A nested location does not inherit where requests are passed to, but an `if` does. */
export const passOf = (scope: Scope): Directive | undefined =>
  onlyOwn(scope, 'proxy_pass', 'fastcgi_pass') ??
  (scope.directive.name === 'if' && scope.parent ? passOf(scope.parent) : undefined);

function tryFiles(place: Place, answer: RouteConfig): RouteConfig[] {
  const { site, scope, at } = place;
  const candidates = at.args.slice(0, -1).map((written) => {
    const uri = template(written.replace(/\/$/, ''), place);
    const file = fileFor(site, scope, uri);
    const exists = written.endsWith('/') ? isFolder(file) : isFile(site, file);
    return when(exists, ...(uri === URI || uri === '' ? [] : setPath(site, uri)), answer);
  });
  const last = at.args.at(-1) ?? '';
  if (last.startsWith('=')) return [...candidates, fail(status(at, last.slice(1)))];
  return [...candidates, ...internalRedirect(last, place)];
}

/** What answers a request that has got through to a block. */
export function content(site: Site, scope: Scope): RouteConfig[] {
  const pass = passOf(scope);
  const passOn = pass?.name === 'proxy_pass' ? proxy : fastcgi;
  const answer = site.share(pass ? passOn({ site, scope, at: pass }) : staticFiles(site, scope));
  const at = onlyOwn(scope, 'try_files');
  return at ? tryFiles({ site, scope, at }, answer) : [answer];
}
