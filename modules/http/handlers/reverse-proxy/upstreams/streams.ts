import type { Context } from '../../../../../sdk/index.ts';
import type { Progress } from '../exchange/progress.ts';
import { Tunnels } from '../exchange/tunnels.ts';
import type { ProxyConfig } from '../schema.ts';

const newTunnels = () => new Tunnels();

/** Finds where an upgraded connection belongs: with its upstream, or with the source of that. */
export function tunnelFinder(ctx: Context, { upstreams = [], dynamic_upstreams }: ProxyConfig) {
  const source = dynamic_upstreams && JSON.stringify(dynamic_upstreams);
  const leased = new Map<string | undefined, Tunnels>();
  return {
    /** A lease that is taken here ends as soon as the config is replaced, not when it has drained. */
    start(): void {
      for (const name of [...upstreams.map(({ dial }) => dial), ...(source ? [source] : [])]) {
        leased.set(name, ctx.pool(`proxy tunnels ${name}`, newTunnels, Tunnels.retire));
      }
    },
    find: ({ backend }: Progress) =>
      leased.get(backend?.dial) ?? leased.get(source) ?? newTunnels(),
  };
}
