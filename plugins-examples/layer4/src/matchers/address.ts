import { addUp, defineModule, expandPrivateRanges, field, IpRanges } from 'tsddy/sdk';
import { rangesOf } from '../ranges.ts';

const addressMatcher = (end: 'remote' | 'local', description: string) =>
  defineModule({
    id: `layer4.matchers.${end}_ip`,
    description,
    schema: field.object({ ranges: field.strings('Addresses or CIDR ranges.') }),
    caddyfile: {
      parse: (line, previous) => ({
        ranges: addUp(previous?.ranges, expandPrivateRanges(line.args(1))),
      }),
    },
    async provision(config, ctx) {
      const ranges = await IpRanges.from(rangesOf(ctx, config.ranges));
      const property = `${end}Address` as const;
      return { match: (connection) => ranges.contains(connection[property]) };
    },
  });

export const remoteIp = addressMatcher('remote', "Matches the client's address.");
export const localIp = addressMatcher('local', 'Matches the address that the client came to.');
