// proxy_redirect: the back end's own address in a Location becomes this server's.
import { quotePattern, type ModuleConfig } from 'tsddy/sdk';
import { literal } from '../json/routes.ts';
import { template, type Place } from '../json/variables.ts';
import { headOf } from '../phases/location-head.ts';
import { origin } from '../phases/redirects.ts';
import { refuse, type Directive } from '../syntax/directive.ts';

function searchFor(from: string, place: Place): string {
  if (from.startsWith('~')) {
    const pattern = from.replace(/^~\*?/, '');
    return `^.*?(?:${place.site.conversion.pattern(place.at, pattern, from[1] === '*')}).*`;
  }
  const pieces = from.split(/(\$\w+|\$\{\w+\})/);
  return `^${pieces.map((piece, i) => (i % 2 ? template(piece, place) : quotePattern(piece))).join('')}`;
}

export function proxyRedirects(place: Place, hasUri: boolean): ModuleConfig {
  const { site, scope } = place;
  const [url = ''] = place.at.args;
  const written = scope.all('proxy_redirect');
  if (written.some(({ args }) => args[0] === 'off')) return {};
  const onThisServer = (to: string) => (to.startsWith('/') ? origin(site, scope) + to : to);
  const byDefault = () => {
    if (url.includes('$')) return [];
    const search_regexp = `^${quotePattern(hasUri ? url : `${url}/`)}`;
    return [{ search_regexp, replace: onThisServer(hasUri ? literal(headOf(scope).text) : '/') }];
  };
  const rule = (at: Directive) => {
    const [from = '', to] = at.args;
    if (from === 'default') return byDefault();
    if (to === undefined) throw refuse(at, '"proxy_redirect" takes default, off or two arguments');
    const local = (name: string) => (/^\d$/.test(name) ? `$\\{${name}\\}` : undefined);
    const replace = onThisServer(template(to, { ...place, at, local }));
    return [{ search_regexp: searchFor(from, { ...place, at }), replace }];
  };
  return { replace: { Location: written.length > 0 ? written.flatMap(rule) : byDefault() } };
}
