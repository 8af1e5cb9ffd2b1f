import { addUp, defineModule, expandPrivateRanges, field, IpRanges } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.handshake_match.local_ip',
  description: 'Matches the address that the client has connected to.',
  schema: field.object({ ranges: field.strings('Addresses or CIDR ranges. All by default.') }),
  caddyfile: {
    parse: (line, previous) => ({
      ranges: addUp(previous?.ranges, expandPrivateRanges(line.args(1))),
    }),
  },
  provision({ ranges = [] }, ctx) {
    const included = new IpRanges(ranges.map((range) => ctx.placeholders(range)()));
    return { match: ({ localAddress }) => ranges.length === 0 || included.contains(localAddress) };
  },
});
