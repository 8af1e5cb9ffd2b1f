import {
  field,
  parseBoolean,
  parseDuration,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
} from 'tsddy/sdk';

export const schema = field.object({
  access_key_id: field.string("An access key. By default AWS's usual sources are tried."),
  secret_access_key: field.string('The secret of the access key.'),
  session_token: field.string('The token that goes with temporary credentials.'),
  profile: field.string("A profile in AWS's config files. AWS_PROFILE by default."),
  region: field.string(
    'Matters only for GovCloud, China and the European Sovereign Cloud. AWS_REGION by default.',
  ),
  hosted_zone_id: field.string('The hosted zone. By default it is found by its name.'),
  max_retries: field.integer(
    'How often a request is tried, the first time included. 5 by default.',
  ),
  wait_for_route53_sync: field.boolean("Waits until a change is on all of Route 53's servers."),
  skip_route53_sync_on_delete: field.boolean(
    'Does not wait so after a removal. A Caddyfile sets it by default.',
  ),
  route53_max_wait: field.duration('How long to wait for that. 1m by default.'),
  debug_logging: field.boolean('Logs each change at the level debug.'),
  api_url: field.string("The address of the API. AWS_ENDPOINT_URL, or else the region's."),
});

type Config = ConfigOf<typeof schema>;

const OLDER_NAMES: Readonly<Record<string, string>> = {
  wait_for_propagation: 'wait_for_route53_sync',
  max_wait_dur: 'route53_max_wait',
  aws_profile: 'profile',
  token: 'session_token',
};

/** The value of an option, or undefined if the text is none. */
function valueOf(text: string, type: unknown): unknown {
  if (type === 'string') return text;
  if (type === 'boolean') return parseBoolean(text);
  if (/^[+-]?\d+$/.test(text)) return Number(text) * (type === 'integer' ? 1 : 1e9);
  try {
    return type === 'integer' ? undefined : Math.round(parseDuration(text) * 1e6);
  } catch {
    return undefined;
  }
}

/** Caddy's module passes over a value that is missing, as with an empty variable, or wrong. */
function readOption(line: CaddyfileLine, config: Record<string, unknown>): void {
  const name = OLDER_NAMES[line.name] ?? line.name;
  const { type } = Object(schema.properties)[name];
  const text = line.optionalArg() ?? (type === 'boolean' ? 'true' : undefined);
  if (text === undefined) return;
  const value = valueOf(text, type);
  if (value === undefined) line.warn(`"${text}" is no value for ${line.name}, and has no effect`);
  else config[name] = value;
}

/** `route53 { … }`, with the older names of its options too. */
export function parseRoute53(line: CaddyfileLine): Config {
  const names = Object.keys({ ...schema.properties, ...OLDER_NAMES });
  const config = line.options(schema, Object.fromEntries(names.map((name) => [name, readOption])));
  if (config.wait_for_route53_sync) config.skip_route53_sync_on_delete ??= true;
  return config;
}

/** Route 53 has one endpoint for each partition of AWS, and one region to sign for there. */
const PARTITIONS = [
  { prefix: 'cn-', url: 'https://route53.amazonaws.com.cn', region: 'cn-northwest-1' },
  { prefix: 'us-gov-', url: 'https://route53.us-gov.amazonaws.com', region: 'us-gov-west-1' },
  { prefix: 'eusc-', url: 'https://route53.amazonaws.eu', region: 'eusc-de-east-1' },
];
const USUAL_PARTITION = { url: 'https://route53.amazonaws.com', region: 'us-east-1' };

/** The config with its placeholders and defaults filled in. */
export function settingsOf(config: Config, ctx: Context) {
  const expand = (text = '') => ctx.placeholders(text, { unknown: 'empty' })().trim() || undefined;
  const accessKeyId = expand(config.access_key_id);
  const secretAccessKey = expand(config.secret_access_key);
  const sessionToken = expand(config.session_token);
  const keys =
    accessKeyId && secretAccessKey ? { accessKeyId, secretAccessKey, sessionToken } : undefined;
  if (!keys && (accessKeyId ?? secretAccessKey ?? sessionToken)) {
    ctx.warn("access_key_id or secret_access_key is empty, so AWS's usual sources are used");
  }
  const { AWS_REGION, AWS_DEFAULT_REGION, AWS_ENDPOINT_URL, AWS_ENDPOINT_URL_ROUTE_53 } =
    process.env;
  const ownRegion = expand(config.region) || AWS_REGION || AWS_DEFAULT_REGION || 'us-east-1';
  const { url, region } =
    PARTITIONS.find(({ prefix }) => ownRegion.startsWith(prefix)) ?? USUAL_PARTITION;
  const { max_retries: tries = 0 } = config;
  return {
    url: (expand(config.api_url) || AWS_ENDPOINT_URL_ROUTE_53 || AWS_ENDPOINT_URL || url).replace(
      /\/$/,
      '',
    ),
    /** Where a role is assumed. */
    ownRegion,
    region,
    keys,
    profile: expand(config.profile),
    zoneId: expand(config.hosted_zone_id),
    retries: (tries > 0 ? tries : 5) - 1,
    waitsForSync: config.wait_for_route53_sync ?? false,
    waitsAfterRemoval: !config.skip_route53_sync_on_delete,
    longestWait: parseDuration(config.route53_max_wait, 60_000),
    logsChanges: config.debug_logging ?? false,
  };
}

export type Settings = ReturnType<typeof settingsOf>;
