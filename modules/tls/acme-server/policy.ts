import { isIP } from 'node:net';
import { IpRanges } from '../../../sdk/index.ts';
import { isCertifiable, normalizeName } from '../names.ts';
import type { AcmeServerConfig } from './schema.ts';

type Policy = NonNullable<AcmeServerConfig['policy']>;

/** Why a name gets no certificate, or undefined if it may. */
export type CheckName = (name: string) => string | undefined;

/** Whether a name is listed; undefined if there is no rule at all. */
function compileRules({ domains = [], ip_ranges = [] }: Policy['allow'] = {}) {
  if (domains.length + ip_ranges.length === 0) return undefined;
  const names = new Set(domains.map(normalizeName));
  const wrong = [...names].find(
    (name) => !isCertifiable(name) || isIP(name) || name.lastIndexOf('*') > 0,
  );
  if (wrong !== undefined)
    throw new Error(`"${wrong}" is not a domain; write it like example.com or *.example.com`);
  const ranges = new IpRanges(ip_ranges);
  return (name: string) =>
    isIP(name) ? ranges.contains(name) : names.has(name) || names.has(name.replace(/^[^.]+/, '*'));
}

export function compilePolicy({ allow, deny, allow_wildcard_names }: Policy = {}): CheckName {
  const isAllowed = compileRules(allow);
  const isDenied = compileRules(deny);
  return (name) => {
    if (name.startsWith('*') && !allow_wildcard_names) return 'wildcard names are not allowed';
    if (isDenied?.(name)) return 'the policy denies it';
    return isAllowed?.(name) === false ? 'the policy does not allow it' : undefined;
  };
}
