import { setTimeout as sleep } from 'node:timers/promises';
import { defineModule, definePlugin, field, IpRanges, parseDuration, timerDelay } from 'tsddy/sdk';
import { parseHttpUrl } from 'tsddy/sdk/net';
import { PublishedList } from './published-list.ts';

/** How long the first list may delay the start. */
const PATIENCE_MS = 5000;

const cloudflare = defineModule({
  id: 'http.ip_sources.cloudflare',
  description: "Cloudflare's published addresses, fetched again at intervals.",
  schema: field.object({
    interval: field.duration('How often the lists are fetched. Every hour by default.'),
    timeout: field.duration('How long an answer may take. 30 seconds by default.'),
    api_url: {
      ...field.string("The address that has /ips-v4 and /ips-v6. Cloudflare's by default."),
      default: 'https://www.cloudflare.com',
    },
  }),
  provision(config, ctx) {
    const interval = parseDuration(config.interval, 3_600_000);
    const timeout = parseDuration(config.timeout, 30_000);
    if (interval < 0) throw ctx.error('the interval must be positive', 'interval');
    if (timeout < 0) throw ctx.error('the timeout must be positive', 'timeout');
    const url = parseHttpUrl(ctx.placeholders(config.api_url)()).href.replace(/\/$/, '');
    let ranges = new IpRanges([]);
    const take = (list: readonly string[]) => void (ranges = new IpRanges(list));
    const threads = ctx.everyThread('ranges', { take });

    // Each server has a source of its own. They share one list, which also outlives reloads.
    const main = ctx.singleton('list', () => {
      const { log, signal } = ctx;
      const list = ctx.pool(
        `list ${url}`,
        () => new PublishedList(url, log),
        (each) => each.close(),
      );
      const refresh = () => list.refreshIfDue({ interval, timeout, storage: ctx.storage });
      async function follow(): Promise<never> {
        for (;;) {
          await sleep(timerDelay(list.timeLeft(interval)), undefined, { signal, ref: false });
          await refresh();
          await threads.take(list.ranges);
        }
      }
      return {
        async start() {
          const patience = sleep(PATIENCE_MS, undefined, { ref: false });
          if (list.isUntouched) await Promise.race([refresh(), patience]);
        },
        activate() {
          // A list that came while the threads were starting has not reached all of them.
          threads
            .take(list.ranges)
            .then(follow)
            .catch(
              (error) => signal.aborted || log.error('the list is no longer refreshed', { error }),
            );
        },
        ranges: () => list.ranges,
      };
    });
    return {
      start: async () => take(await main.ranges()),
      contains: (address) => ranges.contains(address),
    };
  },
});

export default definePlugin({ modules: [cloudflare] });
