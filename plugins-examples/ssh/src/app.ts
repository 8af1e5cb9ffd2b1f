import {
  formatAddress,
  parseAddresses,
  parseDuration,
  timerDelay,
  type Context,
  type Lifecycle,
} from 'tsddy/sdk';
import { Place } from './config/place.ts';
import { loadPolicy } from './config/policy.ts';
import type { AppConfig } from './config/schema.ts';
import type { Service } from './connection.ts';
import { loadHostKeys } from './host-keys.ts';
import { Listener } from './listener.ts';
import { Quotas, QUOTA_CELLS } from './quotas.ts';

/** Made apart from any config, so that the pool keeps none alive. */
const leaseListener = (ctx: Context, key: string) =>
  ctx.pool(`listener ${key}`, Listener.create.bind(null, ctx.log), Listener.close);

function addressesOf(place: Place, text: string) {
  const addresses = place.attempt(() => parseAddresses(place.expand(text), { port: 22 }));
  if (addresses.every(({ network }) => /^tcp[46]?$/.test(network))) return addresses;
  throw place.error('SSH listens on TCP only');
}

async function loadBindings(ctx: Context, { servers = {} }: AppConfig) {
  const bindings = [];
  const taken = new Set<string>();
  for (const [name, config] of Object.entries(servers)) {
    const place = new Place(ctx, ['servers', name]);
    const policy = loadPolicy(place, config);
    const quotas = new Quotas(await ctx.counters(`quotas ${config.address}`, QUOTA_CELLS));
    for (const address of addressesOf(place.at('address'), config.address)) {
      const key = formatAddress(address);
      if (taken.has(key)) throw place.at('address').error(`ssh listens on ${key} twice`);
      taken.add(key);
      bindings.push({ name, address, policy, quotas });
    }
  }
  return bindings;
}

export async function provisionApp(config: AppConfig, ctx: Context): Promise<Lifecycle> {
  const bindings = await loadBindings(ctx, config);
  const gracePeriod = timerDelay(parseDuration(config.grace_period));
  const stored = ctx.singleton('host keys', () => {
    let loading: Promise<string[]> | undefined;
    return { load: () => (loading ??= loadHostKeys(ctx)) };
  });
  const listening: { name: string; address: string; listener: Listener; service: Service }[] = [];
  return {
    async start() {
      for (const { name, address, policy, quotas } of bindings) {
        const service = { policy, quotas, gracePeriod, hostKeys: await stored.load() };
        // Leased here, it is given up at `stop`, and not only when all HTTP requests have drained.
        const listener = leaseListener(ctx, formatAddress(address));
        const bound = await ctx.listen(address, (socket) => listener.accept(socket));
        listening.push({ name, address: formatAddress(bound), listener, service });
      }
    },
    activate() {
      for (const { name, address, listener, service } of listening) {
        listener.use(service);
        if (ctx.thread.isMain) ctx.log.info('server running', { name, address });
      }
    },
    async drain() {
      await Promise.all(listening.map(({ listener }) => listener.drained));
    },
  };
}
