import {
  addUp,
  defineModule,
  expandPrivateRanges,
  field,
  IpRanges,
  type HttpRequest,
  type Module,
} from '../../../sdk/index.ts';

/** A matcher that looks for one of a request's addresses in a list of ranges. */
export function defineAddressMatcher(
  name: 'remote_ip' | 'client_ip',
  description: string,
  addressOf: (request: HttpRequest) => string,
): Module {
  return defineModule({
    id: `http.matchers.${name}`,
    deferrable: ({ ranges = [] }) => !ranges.some((range) => range.includes('{')),
    stateless: true,
    description,
    schema: field.object({ ranges: field.strings('IP addresses and CIDR ranges.') }),
    caddyfile: {
      parse(line, previous) {
        const words = line.args();
        if (words.includes('forwarded')) {
          throw line.error('"forwarded" is gone', 'use client_ip, and set trusted_proxies');
        }
        const ranges = addUp(previous?.ranges, expandPrivateRanges(words));
        return ranges.length > 0 ? { ranges } : {};
      },
    },
    async provision({ ranges = [] }, ctx) {
      const expanded = ranges.map((each) => (each.includes('{') ? ctx.placeholders(each)() : each));
      const known = await IpRanges.from(expandPrivateRanges(expanded));
      return { match: (request) => known.contains(addressOf(request)) };
    },
  });
}
