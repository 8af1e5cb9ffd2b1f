import { defineModule, expandPrivateRanges, field, IpRanges } from '../../../sdk/index.ts';

export default defineModule({
  id: 'tls.handshake_match.remote_ip',
  description: "Matches the client's address.",
  schema: field.object({
    ranges: field.strings('Addresses or CIDR ranges that match. All by default.'),
    not_ranges: field.strings('Those that do not; in a Caddyfile, written with `!` in front.'),
  }),
  caddyfile: {
    parse(line, config = {}) {
      for (const word of line.args(1)) {
        const list = word.startsWith('!') ? (config.not_ranges ??= []) : (config.ranges ??= []);
        list.push(...expandPrivateRanges([word.replace(/^!/, '')]));
      }
      return config;
    },
  },
  provision({ ranges = [], not_ranges: notRanges = [] }, ctx) {
    const compile = (list: string[]) =>
      new IpRanges(list.map((range) => ctx.placeholders(range)()));
    const [included, excluded] = [compile(ranges), compile(notRanges)];
    return {
      match: ({ remoteAddress }) =>
        (ranges.length === 0 || included.contains(remoteAddress)) &&
        !excluded.contains(remoteAddress),
    };
  },
});
