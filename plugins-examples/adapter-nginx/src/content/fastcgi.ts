import type { RouteConfig } from 'tsddy/sdk';
import { template, type Place } from '../json/variables.ts';
import { refuse } from '../syntax/directive.ts';
import { documentRoot } from './file-names.ts';
import { passOn } from './passing.ts';

export function fastcgi(place: Place): RouteConfig[] {
  const { site, scope } = place;
  // The transport would fill these from the path, which only the config knows how to split.
  const env = new Map(Object.entries({ PATH_INFO: '', PATH_TRANSLATED: '' }));
  for (const at of scope.all('fastcgi_param')) {
    const [name = '', value = '', flag] = at.args;
    if (flag && flag !== 'if_not_empty') throw refuse(at, `expected "if_not_empty", not "${flag}"`);
    // The transport sends HTTPS only over TLS, which is what this line asks for.
    if (flag && name === 'HTTPS' && value === '$https') continue;
    if (flag) site.conversion.warn(at, `${name} is sent even when it is empty`);
    env.set(name, template(value, { site, scope, at, isLenient: true }));
  }
  const root = documentRoot(site, scope);
  const transport = { protocol: 'fastcgi', root, env: Object.fromEntries(env) };
  return passOn(place, { address: place.at.args[0] ?? '', transport });
}
