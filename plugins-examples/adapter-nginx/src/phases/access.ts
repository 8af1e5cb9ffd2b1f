// allow, deny and limit_except.
import { isIP } from 'node:net';
import type { ModuleConfig, RouteConfig } from 'tsddy/sdk';
import { assign, equals, fail, hasMethod, not, STATE, when } from '../json/routes.ts';
import type { Site } from '../json/site.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';

function rangeOf(rule: Directive): string {
  const [range = ''] = rule.args;
  const [, address = '', bits = 0] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
  const family = isIP(address);
  if (family === 0 || Number(bits) > (family === 4 ? 32 : 128)) {
    throw refuse(rule, `"${range}" is not an address or a CIDR range`);
  }
  return range;
}

/** Matcher sets for the peers of several rules. However many ranges they name, it is one lookup. */
function peers(rules: readonly Directive[]): ModuleConfig[] {
  const has = (word: string) => rules.some(({ args }) => args[0] === word);
  const ranges = rules.filter(({ args }) => args[0] !== 'all' && args[0] !== 'unix:').map(rangeOf);
  if (has('all')) return [{}];
  return [
    ...(has('unix:') ? [equals('{http.request.remote.host}', '@')] : []),
    ...(ranges.length > 0 ? [{ remote_ip: { ranges } }] : []),
  ];
}

/** The first rule that fits decides, so a `deny` counts unless an `allow` above it fits. */
function routesFor(rules: readonly Directive[]): RouteConfig[] {
  const runs: Directive[][] = [];
  for (const rule of rules) {
    if (rule.name === 'allow' && rule.args[0] === 'all') break;
    if (runs.at(-1)?.[0]?.name === rule.name) runs.at(-1)?.push(rule);
    else runs.push([rule]);
  }
  const routes = runs.map((run) =>
    run[0]?.name === 'allow'
      ? when(peers(run), assign({ [STATE.allowed]: '1' }))
      : when(peers(run), when(equals(STATE.allowed, ''), fail(403))),
  );
  return routes.length > 0 ? [assign({ [STATE.allowed]: '' }), ...routes] : [];
}

/** By the block that has the rules, which any number of locations may inherit. */
const routesByOwner = new WeakMap<Directive, RouteConfig[]>();

function addressRules(site: Site, scope: Scope): RouteConfig[] {
  const owner = scope.owner('allow', 'deny');
  if (!owner) return [];
  const routes = routesByOwner.getOrInsertComputed(owner.directive, () =>
    routesFor(owner.own('allow', 'deny')),
  );
  return routes.length > 0 ? [site.share(routes)] : [];
}

export function accessRules(site: Site, scope: Scope): RouteConfig[] {
  const [limited, second] = scope.children('limit_except');
  if (second) throw refuse(second.directive, 'a location takes one "limit_except"');
  if (!limited) return addressRules(site, scope);
  const methods = limited.directive.args.map((method) => method.toUpperCase());
  const isExempt = hasMethod(...methods, ...(methods.includes('GET') ? ['HEAD'] : []));
  return [
    when(isExempt, ...addressRules(site, scope)),
    when(not(isExempt), ...addressRules(site, limited)),
  ];
}
