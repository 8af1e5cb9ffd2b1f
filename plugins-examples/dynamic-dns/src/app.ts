import { setTimeout as sleep } from 'node:timers/promises';
import { defineModule, parseDuration, timerDelay, type Context } from 'tsddy/sdk';
import { addressFilter, findAddresses } from './addresses.ts';
import { parse, schema, type Config } from './config.ts';
import { listedNames, withSites } from './names.ts';
import { Records } from './records.ts';

const FIRST_RETRY = 5000;

/** Checks now and at each interval, and sooner after a failure, until the config ends. */
async function repeat(check: () => Promise<boolean>, interval: number, { log, signal }: Context) {
  for (let failures = 0; !signal.aborted;) {
    const succeeded = await check().catch((error: unknown) => {
      if (!signal.aborted) log.error('the check failed', { error });
      return false;
    });
    const retry = succeeded ? Infinity : FIRST_RETRY * 2 ** failures;
    failures = succeeded ? 0 : failures + 1;
    const wait = timerDelay(Math.min(interval, retry));
    await sleep(wait, undefined, { signal }).catch(() => undefined);
  }
}

function positiveDuration(config: Config, name: 'check_interval' | 'ttl', ctx: Context): number {
  const duration = parseDuration(config[name]);
  if (duration < 0) throw ctx.error(`${name} cannot be negative`, name);
  return duration;
}

export default defineModule({
  id: 'dynamic_dns',
  description: "Keeps A and AAAA records at this machine's address.",
  schema,
  caddyfile: { option: 'dynamic_dns', parse },

  async provision(config, ctx) {
    const { dns_provider, ip_sources, include = [], exclude = [] } = config;
    const { log, signal } = ctx;
    // Every thread loads the children, since one may declare a singleton.
    const provider = await ctx.load('dns.providers', dns_provider);
    const sourceConfigs = ip_sources?.length ? ip_sources : [{ source: 'simple_http' }];
    const sources = await ctx.loadAll('dynamic_dns.ip_sources', sourceConfigs);
    if (!ctx.thread.isMain) return {};

    const versions = ([4, 6] as const).filter((each) => config.versions?.[`ipv${each}`] !== false);
    if (versions.length === 0)
      ctx.warn('both versions of IP are off, so no record is kept', 'versions');
    const query = { versions, wants: addressFilter(versions, include, exclude), signal };
    const listed = listedNames(config, ctx);
    const interval = positiveDuration(config, 'check_interval', ctx) || 30 * 60_000;
    const records = new Records({
      provider,
      written: ctx.pool(`written ${JSON.stringify(dns_provider)}`, () => new Map()),
      ttl: Math.ceil(positiveDuration(config, 'ttl', ctx) / 1000) || undefined,
      updateOnly: config.update_only ?? false,
      log,
      signal,
    });

    async function check(): Promise<boolean> {
      const names = config.dynamic_domains ? withSites(listed, ctx) : listed;
      const addresses = await findAddresses(sources, query, log);
      const complete = await records.update(names, addresses);
      log.debug('checked', { addresses, complete });
      return complete;
    }

    if (versions.length === 0 || listed.size === 0) return {};
    let checks: Promise<void> | undefined;
    // By `started`, this is the host's current config, and the one before has stopped writing.
    ctx.events.on('started', () => void (checks ??= repeat(check, interval, ctx)));
    return { drain: () => checks };
  },
});
