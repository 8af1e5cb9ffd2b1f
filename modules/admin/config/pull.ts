import { setTimeout as sleep } from 'node:timers/promises';
import {
  describeError,
  parseDuration,
  timerDelay,
  type Config,
  type Context,
  type Lifecycle,
  type TlsIdentity,
} from '../../../sdk/index.ts';
import type { AdminConfig } from '../schema.ts';

/** Replaces this config with what `admin.config.load` fetches. */
export async function pullConfigs(
  { load, load_delay }: NonNullable<AdminConfig['config']>,
  identity: TlsIdentity | undefined,
  ctx: Context,
): Promise<Pick<Lifecycle, 'start' | 'activate'>> {
  if (!load) return {};
  const { host, log } = ctx;
  const replaced = new AbortController();
  ctx.events.on('replaced', () => replaced.abort());
  const signal = AbortSignal.any([ctx.signal, replaced.signal]);
  const loader = await ctx.load('config_loaders', load);
  const delay = timerDelay(parseDuration(load_delay));
  let fetchedAtStart: Config | undefined;

  async function fetchConfig(): Promise<Config | undefined> {
    const config = await loader.load(signal, identity);
    const next: AdminConfig['config'] = Object(config?.json).admin?.config;
    if (next?.load && parseDuration(next.load_delay) <= 0) {
      throw new Error('a fetched config that fetches another needs a positive load_delay');
    }
    return config;
  }

  async function pull(): Promise<void> {
    do {
      try {
        if (delay > 0) await sleep(delay, undefined, { signal });
        const config = fetchedAtStart ?? (await fetchConfig());
        // Another config may have taken over meanwhile, and is then not to be undone.
        if (config) await host.load((current) => (signal.aborted && current) || config);
      } catch (error) {
        if (!signal.aborted)
          log.error('cannot load a fetched config', { error: describeError(error) });
      }
    } while (delay > 0 && !signal.aborted);
  }

  return {
    async start() {
      // A failure here refuses the config. An identity has no certificate yet, so that fetch waits.
      if (delay <= 0 && !identity) fetchedAtStart = await fetchConfig();
    },
    activate: () => void pull(),
  };
}
