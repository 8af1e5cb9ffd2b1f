// allow, deny and limit_except.
import { isIP } from 'node:net';
import type { ModuleConfig, RouteConfig } from 'tsddy/sdk';
import { equals, fail, hasMethod, not, when } from '../json/routes.ts';
import type { Scope } from '../scope.ts';
import { refuse, type Directive } from '../syntax/directive.ts';

function peers(rule: Directive): ModuleConfig {
  const [range = ''] = rule.args;
  if (range === 'all') return {};
  if (range === 'unix:') return equals('{http.request.remote.host}', '@');
  const [, address = '', bits = 0] = /^([^/]*)(?:\/(\d+))?$/.exec(range) ?? [];
  const family = isIP(address);
  if (family === 0 || Number(bits) > (family === 4 ? 32 : 128)) {
    throw refuse(rule, `"${range}" is not an address or a CIDR range`);
  }
  return { remote_ip: { ranges: [range] } };
}

/** The first rule that fits decides, so a `deny` counts unless an `allow` above it fits. */
function addressRules(scope: Scope): RouteConfig[] {
  const allowed: ModuleConfig[] = [];
  const denied: ModuleConfig[] = [];
  for (const rule of scope.all('allow', 'deny')) {
    const set = peers(rule);
    if (rule.name === 'deny') denied.push({ ...set, ...(allowed.length > 0 && not(...allowed)) });
    else if (rule.args[0] === 'all') break;
    else allowed.push(set);
  }
  return denied.length > 0 ? [when(denied, fail(403))] : [];
}

export function accessRules(scope: Scope): RouteConfig[] {
  const [limited, second] = scope.children('limit_except');
  if (second) throw refuse(second.directive, 'a location takes one "limit_except"');
  if (!limited) return addressRules(scope);
  const methods = limited.directive.args.map((method) => method.toUpperCase());
  const isExempt = hasMethod(...methods, ...(methods.includes('GET') ? ['HEAD'] : []));
  return [when(isExempt, ...addressRules(scope)), when(not(isExempt), ...addressRules(limited))];
}
