import { field, formatDuration, type CaddyfileLine, type ConfigOf } from 'tsddy/sdk';

export const schema = field.object({
  api_url: field.string("CrowdSec's Local API. http://127.0.0.1:8080/ by default."),
  api_key: field.string('The key that `cscli bouncers add` gives.'),
  ticker_interval: field.string('How often new decisions are fetched. 60s by default.'),
  enable_streaming: field.boolean(
    'Keeps all decisions in memory, as by default. With false, each request asks the Local API.',
  ),
  enable_hard_fails: field.boolean('Serves nobody while the Local API cannot be asked.'),
  enable_caddy_metrics: field.boolean("Adds crowdsec_* to the server's metrics."),
  metrics_interval: field.duration('Not built: no usage figures are sent to CrowdSec.'),
  appsec_url: field.string("CrowdSec's AppSec component, which the appsec handler asks."),
  appsec_max_body_bytes: {
    ...field.integer("How much of a request's body AppSec sees. 10 MiB by default."),
    minimum: 0,
  },
  appsec_timeout: field.duration('How long AppSec may take to answer. 2s by default.'),
  appsec_fail_open: field.boolean('Lets requests pass while AppSec cannot be asked.'),
});

export type Config = ConfigOf<typeof schema>;

export function parse(line: CaddyfileLine, previous: Config | undefined): Config {
  const defaults = { ticker_interval: '60s', enable_streaming: true, enable_hard_fails: false };
  return line.options(
    schema,
    {
      api_url: (each, config) => (config.api_url = each.arg('a URL').replace(/(?<![/}])$/, '/')),
      ticker_interval(each, config) {
        const isPlaceholder = each.peek()?.text.startsWith('{');
        config.ticker_interval = isPlaceholder ? each.arg() : formatDuration(each.duration() / 1e6);
      },
      disable_streaming: (_, config) => (config.enable_streaming = false),
    },
    previous ?? defaults,
  );
}
