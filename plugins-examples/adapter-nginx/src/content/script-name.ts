// $fastcgi_script_name and $fastcgi_path_info.
import { quoteReplacement } from 'tsddy/sdk';
import type { Site } from '../json/site.ts';
import { URI } from '../json/variables.ts';
import type { Scope } from '../scope.ts';

function splitPart(site: Site, scope: Scope, group: string, fallback: string): string {
  const at = scope.one('fastcgi_split_path_info');
  if (!at) return fallback;
  return site.extract(URI, site.conversion.pattern(at, at.args[0] ?? ''), fallback, group);
}

export function scriptName(site: Site, scope: Scope): string {
  const name = splitPart(site, scope, '$1', URI);
  const index = scope.value('fastcgi_index');
  return index ? name + site.extract(name, '/$', '', quoteReplacement(index)) : name;
}

export const pathInfo = (site: Site, scope: Scope) => splitPart(site, scope, '$2', '');
