import { defineModule, messageOf, parseDuration, type MaybePromise } from 'tsddy/sdk';
import { httpClient, parseHttpUrl } from 'tsddy/sdk/net';
import { AppSec } from './appsec.ts';
import { parse, schema } from './config.ts';
import { liveJudge } from './live.ts';
import { LocalApi } from './local-api.ts';
import { declareMeters, type Meters } from './meters.ts';
import { streamingJudge } from './streaming.ts';
import { familyOf, parseIp, type Address, type Decision } from './table.ts';

/** What both modes need of the config. */
export interface Settings {
  readonly api: LocalApi;
  /** The same for configs that ask one API with one key. */
  readonly identity: string;
  readonly interval: number;
  readonly failsHard: boolean;
  readonly meters: Meters | undefined;
}

/** Gets a client's address, parsed and as text. It throws an `HttpError` if it cannot tell. */
export type Judge = (address: Address, client: string) => MaybePromise<Decision | undefined>;

/** What the app offers its handlers and its matcher. */
export interface Bouncer {
  /** Passes to `then` the decision against a client, or nothing if it may pass. */
  check<T>(
    client: string,
    module: 'http' | 'layer4',
    then: (decision?: Decision) => MaybePromise<T>,
  ): MaybePromise<T>;
  /** Undefined without an `appsec_url`. */
  readonly appsec: AppSec | undefined;
}

declare module 'tsddy/sdk' {
  interface Apps {
    crowdsec: Bouncer;
  }
}

export default defineModule({
  id: 'crowdsec',
  description: 'Gets from CrowdSec its decisions on which clients to keep out.',
  schema,
  caddyfile: { option: 'crowdsec', parse },

  async provision(config, ctx): Promise<Bouncer> {
    type Text = 'api_url' | 'api_key' | 'ticker_interval' | 'appsec_url';
    /** Fills in the placeholders of a setting and converts it, so that an error points at it. */
    function read<T>(name: Text, convert: (text: string) => T): T {
      try {
        return convert(
          ctx
            .placeholders(config[name] ?? '')()
            .trim(),
        );
      } catch (error) {
        throw ctx.error(messageOf(error), name);
      }
    }
    if (parseDuration(config.metrics_interval) !== 0) {
      const message = 'metrics_interval is not built: no usage figures are sent to CrowdSec';
      throw ctx.error(`${message}; leave it out`, 'metrics_interval');
    }
    const url = read('api_url', (text) => parseHttpUrl(text || 'http://127.0.0.1:8080/'));
    const key = read('api_key', (text) => {
      if (/^[ -~]+$/.test(text)) return text;
      if (text) throw new Error('the api_key has characters that cannot be sent in a header');
      throw new Error(
        'the global option crowdsec needs an api_key; `cscli bouncers add` makes one',
      );
    });
    const interval = read('ticker_interval', (text) => {
      const milliseconds = parseDuration(text || '60s');
      if (milliseconds > 0) return milliseconds;
      throw new Error('ticker_interval must be longer than zero');
    });
    const appsecUrl = read('appsec_url', (text) => text && parseHttpUrl(text));

    // CrowdSec takes the kind and the version of a bouncer from this header.
    const agent = { 'user-agent': `tsddy-bouncer/${ctx.host.build.version}` };
    const meters = config.enable_caddy_metrics ? declareMeters(ctx.metrics) : undefined;
    const settings: Settings = {
      api: new LocalApi(url, httpClient({ headers: { ...agent, 'x-api-key': key } }), meters),
      identity: `${url.href} ${key}`,
      interval,
      failsHard: config.enable_hard_fails ?? false,
      meters,
    };
    const isLive = config.enable_streaming === false;
    const judge = isLive ? liveJudge(settings, ctx) : await streamingJudge(settings, ctx);
    const headers = { ...agent, 'x-crowdsec-appsec-api-key': key };

    return {
      appsec: appsecUrl ? new AppSec(appsecUrl, headers, config, ctx.log, meters) : undefined,
      check(client, module, then) {
        const address = parseIp(client);
        if (!address) return then();
        const finish = (decision?: Decision) => {
          meters?.countCheck(module, familyOf(address), decision);
          return then(decision);
        };
        const found = judge(address, client);
        return found instanceof Promise ? found.then(finish) : finish(found);
      },
    };
  },
});
