import { field, parseDuration, type CaddyfileLine, type ConfigOf, type Context } from 'tsddy/sdk';

export const schema = field.object({
  access_key_id: field.string("An access key. By default AWS's usual sources are tried."),
  secret_access_key: field.string('The secret of the access key.'),
  session_token: field.string('The token that goes with temporary credentials.'),
  profile: field.string("A profile in AWS's config files. AWS_PROFILE by default."),
  region: field.string('Matters only for GovCloud and China. AWS_REGION by default.'),
  hosted_zone_id: field.string('The hosted zone. By default it is found by its name.'),
  max_retries: field.integer('How often a throttled request is repeated. 5 by default.'),
  wait_for_route53_sync: field.boolean("Waits until a change is on all of Route 53's servers."),
  skip_route53_sync_on_delete: field.boolean('Does not wait so after a removal. True by default.'),
  route53_max_wait: field.duration('How long to wait for that. 1m by default.'),
  debug_logging: field.boolean('Logs each change at the level debug.'),
  api_url: field.string("The address of the API. By default the region's."),
});

type Config = ConfigOf<typeof schema>;
type Switch = 'wait_for_route53_sync' | 'skip_route53_sync_on_delete' | 'debug_logging';

const readSwitch = (name: Switch) => (line: CaddyfileLine, config: Config) => {
  const value = line.optionalArg() ?? 'true';
  if (value !== 'true' && value !== 'false')
    throw line.error(`"${value}" is neither true nor false`);
  config[name] = value === 'true';
};

function readMaxWait(line: CaddyfileLine, config: Config): void {
  const isSeconds = /^\d+$/.test(line.peek()?.text ?? '');
  config.route53_max_wait = isSeconds ? line.integer() * 1e9 : line.duration();
}

/** `route53 { … }`, with the older names of its options too. */
export function parseRoute53(line: CaddyfileLine): Config {
  return line.options(schema, {
    wait_for_route53_sync: readSwitch('wait_for_route53_sync'),
    wait_for_propagation: readSwitch('wait_for_route53_sync'),
    skip_route53_sync_on_delete: readSwitch('skip_route53_sync_on_delete'),
    debug_logging: readSwitch('debug_logging'),
    route53_max_wait: readMaxWait,
    max_wait_dur: readMaxWait,
    aws_profile: 'profile',
    token: 'session_token',
  });
}

/** Route 53 has one endpoint for each partition of AWS, and one region to sign for there. */
function endpointOf(region: string) {
  if (region.startsWith('cn-'))
    return { url: 'https://route53.amazonaws.com.cn', region: 'cn-northwest-1' };
  if (region.startsWith('us-gov-'))
    return { url: 'https://route53.us-gov.amazonaws.com', region: 'us-gov-west-1' };
  return { url: 'https://route53.amazonaws.com', region: 'us-east-1' };
}

/** The config with its placeholders and defaults filled in. */
export function settingsOf(config: Config, ctx: Context) {
  const expand = (text = '') => ctx.placeholders(text, { unknown: 'empty' })().trim() || undefined;
  const accessKeyId = expand(config.access_key_id);
  const secretAccessKey = expand(config.secret_access_key);
  const sessionToken = expand(config.session_token);
  const keys =
    accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined;
  if (!keys && (accessKeyId ?? secretAccessKey ?? sessionToken)) {
    throw ctx.error('give both access_key_id and secret_access_key, or no credentials at all');
  }
  const { url, region } = endpointOf(expand(config.region) ?? process.env.AWS_REGION ?? '');
  return {
    url: expand(config.api_url) ?? url,
    region,
    keys,
    profile: expand(config.profile),
    zoneId: expand(config.hosted_zone_id),
    retries: config.max_retries || 5,
    waitsForSync: config.wait_for_route53_sync ?? false,
    waitsAfterRemoval: config.skip_route53_sync_on_delete === false,
    longestWait: parseDuration(config.route53_max_wait, 60_000),
    logsChanges: config.debug_logging ?? false,
  };
}

export type Settings = ReturnType<typeof settingsOf>;
