import { defineModule, expandPrivateRanges, field, IpRanges } from '../../../sdk/index.ts';

export default defineModule({
  id: 'http.ip_sources.static',
  description: 'A fixed list of IP ranges.',
  schema: field.object({ ranges: field.strings('IP addresses and CIDR ranges.') }),
  caddyfile: {
    parse: (line) => (line.remaining > 0 ? { ranges: expandPrivateRanges(line.args()) } : {}),
  },
  provision: ({ ranges = [] }) => new IpRanges(ranges),
});
