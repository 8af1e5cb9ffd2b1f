import { domainToASCII } from 'node:url';
import { addUp, defineModule, field } from '../../../sdk/index.ts';
import { HostMap, matchesHost, type HostMatcher } from '../routing/host-set.ts';

const isGlobal = (name: string) => /^(env|file|system)\./.test(name);

/** A name as it stands in a Host header, in lower case. */
function normalise(name: string): string {
  return (/[^\x00-\x7f]/.test(name) ? domainToASCII(name) : name).toLowerCase();
}

export default defineModule({
  id: 'http.matchers.host',
  deferrable: (hosts) => !hosts.some((host) => host.includes('{')),
  description: 'Matches the Host header, whatever its case and port.',
  schema: field.strings('Host names. `*` stands for one label, and placeholders are allowed.'),
  caddyfile: { parse: (line, previous) => addUp(previous, line.args(1)) },
  provision(hosts, ctx): HostMatcher {
    const templates = hosts.map((host) => ctx.placeholders(host, { unknown: 'empty' }));
    const perRequest = templates.filter(({ names }) => !names.every(isGlobal));
    const fixed = new Set<string>();
    for (const [index, template] of templates.entries()) {
      if (perRequest.includes(template)) continue;
      const name = normalise(template());
      if (name === '' && hosts[index] !== '') {
        throw ctx.error(`the host "${hosts[index]}" is empty or not a valid name`, index);
      }
      if (fixed.has(name)) throw ctx.error(`the host "${name}" is listed twice`, index);
      fixed.add(name);
    }
    const known = new HostMap(fixed.values().map((name) => [name, true]));
    return {
      hosts: { names: [...fixed], complete: perRequest.length === 0 },
      match: (request) =>
        known.get(request.hostname) ??
        perRequest.some((host) => matchesHost(host(request).toLowerCase(), request.hostname)),
    };
  },
});
