import { joinHostPort, type ModuleConfig } from '../../../../sdk/index.ts';
import { append, unlessEmpty } from '../json.ts';
import { namedHosts, onlyHosts, type Address } from './address.ts';
import type { ServedSite } from './listeners.ts';

const asRequested = ({ host, port }: Address) =>
  ['', '80', '443'].includes(port) ? host : joinHostPort(host, port);

/** Which logger takes the requests for each host; undefined if no site has a `log` directive. */
export function accessLogs(sites: readonly ServedSite[]): ModuleConfig | undefined {
  if (sites.every(({ site }) => site.logs.length === 0)) return undefined;
  const loggers = new Map<string, string[]>();
  let defaultLogger = '';
  for (const { site, addresses } of sites) {
    for (const { name, hostnames, no_hostname } of site.logs) {
      if (no_hostname) continue;
      if (!hostnames && onlyHosts(addresses).length === 0) defaultLogger = name;
      else for (const host of hostnames ?? namedHosts(addresses)) append(loggers, host, name);
    }
  }
  const silent = sites.filter(({ site }) => site.logs.length === 0).map((each) => each.addresses);
  const skipped = silent.flatMap((addresses) => [
    ...new Set(addresses.filter(({ host }) => host !== '').map(asRequested)),
  ]);
  return {
    default_logger_name: defaultLogger || undefined,
    logger_names: unlessEmpty(Object.fromEntries(loggers)),
    skip_hosts: unlessEmpty(skipped.sort()),
    skip_unmapped_hosts: silent.some((addresses) => onlyHosts(addresses).length === 0) || undefined,
  };
}
