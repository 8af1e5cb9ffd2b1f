// The options of the global `cache` and of the directive. Caddy's module writes every option into
// its JSON, so an empty value stands for one that is not set.
import {
  field,
  parseDuration,
  readLimits,
  type CaddyfileLine,
  type ConfigOf,
  type Context,
  type Schema,
} from 'tsddy/sdk';

const MIB = 2 ** 20;
const STORAGES = ['badger', 'etcd', 'nats', 'nuts', 'olric', 'redis', 'simplefs'];
const UNBUILT = [...STORAGES, 'cdn'];

const orNull = <const S extends Schema>(schema: S) =>
  ({ ...schema, type: ['array', 'null'] }) as const;
const texts = (description: string) => orNull(field.strings(description));
const anything = (description: string) => ({ description }) as const;

const keySchema = field.object(
  {
    disable_body: field.boolean('Leaves out the body of a cached POST.'),
    disable_host: field.boolean('Leaves out the host.'),
    disable_method: field.boolean('Leaves out the method.'),
    disable_query: field.boolean('Leaves out the query.'),
    disable_scheme: field.boolean('Leaves out the scheme.'),
    disable_vary: field.boolean('Not built; an error.'),
    sort_query: field.boolean('Takes no account of the order of the query.'),
    hash: field.boolean('Shows a hash in place of the key.'),
    hide: field.boolean('Keeps the key out of Cache-Status.'),
    headers: texts('Request headers to add to the key.'),
    template: field.string('Text with placeholders, in place of method, scheme, host and target.'),
  },
  'What responses are looked up by.',
);

const keyRules = field.map(
  keySchema,
  'By a regular expression for the target, the key to use there.',
);

const options = {
  ttl: field.duration('How long a response is fresh that does not say. 2m by default.'),
  stale: field.duration('How long after that it stands in for an error, unless it says.'),
  default_cache_control: field.string('The Cache-Control of a response that has none.'),
  allowed_http_verbs: texts('The methods whose responses are kept. GET and HEAD by default.'),
  allowed_additional_status_codes: orNull(
    field.list({ type: 'integer' }, 'More statuses to keep.'),
  ),
  max_cacheable_body_bytes: field.size('A longer body is not kept. 8MiB by default.'),
  mode: field.choice(
    ['', 'strict', 'bypass', 'bypass_request', 'bypass_response'],
    'Whose Cache-Control is ignored: that of requests, of responses, or with `bypass` of both.',
  ),
  key: keySchema,
  cache_keys: {
    anyOf: [{ type: 'array', items: keyRules }, keyRules, { type: 'null' }],
    description: keyRules.description,
  },
  headers: texts('Request headers to add to every key.'),
  regex: field.object({ exclude: field.string('Targets that it matches are not cached.') }),
  cache_name: field.string('The name in Cache-Status. `tsddy` by default.'),
  timeout: field.object({
    backend: field.duration(
      'How long the head of a response may take; then 504. No limit by default.',
    ),
    cache: field.duration('Has no effect.'),
  }),
  disable_coalescing: field.boolean('Lets concurrent misses each fetch for themselves.'),
  log_level: field.string('Has no effect.'),
  storers: texts('Has no effect.'),
  otter: anything('Has no effect.'),
  distributed: field.boolean('Only follows from the storage.'),
  ...Object.fromEntries(UNBUILT.map((name) => [name, anything('Not built; an error.')])),
} as const;

const endpoint = (description: string) =>
  field.object(
    {
      enable: field.boolean('Set by the Caddyfile.'),
      basepath: field.string('Its path.'),
      security: field.boolean('Not built; an error.'),
    },
    description,
  );

const apiSchema = field.object(
  {
    basepath: field.string('The start of the paths. `/souin-api` by default.'),
    souin: endpoint('Listing and purging, at `/souin` by default. It is always on.'),
    prometheus: endpoint('Has no effect.'),
    debug: endpoint('Has no effect.'),
    security: anything('Not built; an error.'),
  },
  'The routes of the admin API.',
);

const unused = anything("Written by Caddy's module; it must be empty.");

export const appSchema = field.object({
  ...options,
  max_size: {
    ...field.size(
      'All the memory of the cache. A sixteenth of what there is by default, and at most 256MiB.',
    ),
    minimum: MIB,
    maximum: 2 ** 36,
  },
  api: apiSchema,
  Storers: unused,
  SurrogateStorage: unused,
  SurrogateKeyDisabled: unused,
});

export const handlerSchema = field.object({
  ...options,
  Configuration: field.object(
    {
      DefaultCache: field.object(options),
      cache_keys: options.cache_keys,
      LogLevel: options.log_level,
      API: unused,
      URLs: unused,
      SurrogateKeys: unused,
      SurrogateKeyDisabled: unused,
    },
    "The same options, where Caddy's module has them.",
  ),
});

export type KeyConfig = ConfigOf<typeof keySchema>;
export type AppConfig = ConfigOf<typeof appSchema>;
type HandlerConfig = ConfigOf<typeof handlerSchema>;
type Options = Omit<HandlerConfig, 'Configuration'>;

const parseKey = (line: CaddyfileLine): KeyConfig =>
  line.options(keySchema, { headers: (each, key) => (key.headers ??= []).push(...each.args(1)) });

function skip(line: CaddyfileLine): void {
  line.args();
  line.block().forEach(skip);
}

const notBuilt = (name: string) =>
  `"${name}" is not built${STORAGES.includes(name) ? '; remove it, and the cache is kept in memory' : ''}`;

function refuse(line: CaddyfileLine): never {
  throw line.error(notBuilt(line.name));
}

const subdirectives = {
  ...Object.fromEntries([...UNBUILT, 'disable_surrogate_key'].map((name) => [name, refuse])),
  ...Object.fromEntries(
    (['allowed_http_verbs', 'headers', 'storers'] as const).map((name) => [
      name,
      (line: CaddyfileLine, config: Options) => (config[name] ??= []).push(...line.args(1)),
    ]),
  ),
  allowed_additional_status_codes(line: CaddyfileLine, config: Options) {
    do (config.allowed_additional_status_codes ??= []).push(line.integer('status'));
    while (line.remaining > 0);
  },
  default_cache_control(line: CaddyfileLine, config: Options) {
    config.default_cache_control = line.args(1).join(' ');
  },
  key(line: CaddyfileLine, config: Options) {
    config.key = parseKey(line);
  },
  cache_keys(line: CaddyfileLine, config: Options) {
    const rules = line.block().map((each) => ({ [each.name]: parseKey(each) }));
    config.cache_keys = [...[config.cache_keys ?? []].flat(), ...rules];
  },
  otter(line: CaddyfileLine, config: Options) {
    skip(line);
    config.otter = { found: true };
  },
};

const parseEndpoint = (line: CaddyfileLine) => ({ enable: true, ...line.options(endpoint('')) });

export const parseApp = (line: CaddyfileLine, previous: AppConfig | undefined): AppConfig =>
  line.options(
    appSchema,
    {
      ...subdirectives,
      api(each, config) {
        config.api = each.options(apiSchema, {
          souin: (inner, api) => (api.souin = parseEndpoint(inner)),
          prometheus: (inner, api) => (api.prometheus = parseEndpoint(inner)),
          debug: (inner, api) => (api.debug = parseEndpoint(inner)),
          security: refuse,
        });
      },
    },
    previous,
  );

function onlyGlobal(line: CaddyfileLine): never {
  throw line.error(`"${line.name}" belongs in the global option "cache"`);
}

export const parseHandler = (line: CaddyfileLine): Options =>
  line.options(field.object(options), { ...subdirectives, api: onlyGlobal, max_size: onlyGlobal });

const isSet = (value: unknown): boolean =>
  typeof value === 'object' && value !== null
    ? Object.values(value).some(isSet)
    : Boolean(value) && value !== '0s';

const whatIsSet = <Config extends object>(config: Config | undefined): Partial<Config> =>
  Object(Object.fromEntries(Object.entries(config ?? {}).filter(([, value]) => isSet(value))));

/** An empty rule means something, so these are not told by `isSet`. */
const keysOf = ({ cache_keys }: Options = {}): [string, KeyConfig][] =>
  [cache_keys ?? []].flat().flatMap((rules) => Object.entries(rules));

/** Refuses what is not built, and warns of what can be done without. */
export function checkOptions(config: AppConfig & Record<string, unknown>, ctx: Context): void {
  const names = [
    ...UNBUILT,
    'Storers',
    'SurrogateStorage',
    'SurrogateKeyDisabled',
    'SurrogateKeys',
    'URLs',
    'API',
  ];
  const unbuilt = names.find((name) => isSet(config[name]));
  if (unbuilt) throw ctx.error(notBuilt(unbuilt), unbuilt);
  const { api = {}, key, timeout } = config;
  if (isSet(api.security) || api.souin?.security) throw ctx.error(notBuilt('security'), 'api');
  if (key?.disable_vary || keysOf(config).some(([, rule]) => rule.disable_vary)) {
    throw ctx.error(
      `${notBuilt('disable_vary')}, as it would give one client the variant of another`,
    );
  }
  for (const name of ['otter', 'storers'].filter((each) => isSet(config[each]))) {
    ctx.warn(
      `"${name}" has no effect: the cache has its own store in memory, of "max_size" bytes`,
      name,
    );
  }
  if (config.log_level)
    ctx.warn('"log_level" has no effect; use the global option "log"', 'log_level');
  if (isSet(timeout?.cache))
    ctx.warn('"cache" has no effect: a lookup never waits', 'timeout', 'cache');
  for (const name of (['prometheus', 'debug'] as const).filter((each) => isSet(api[each]))) {
    ctx.warn(
      `"${name}" has no effect; the admin API has /metrics and /debug of its own`,
      'api',
      name,
    );
  }
  if (api.souin?.enable)
    ctx.warn(
      'the routes of "souin" are on the admin endpoint only, not on the sites',
      'api',
      'souin',
    );
}

export const sizeOf = ({ max_size }: AppConfig): number =>
  max_size ?? Math.floor(Math.min(readLimits().bytes / 16, 256 * MIB));

/** As a string of a structured field. */
export const quoted = (text: string): string => JSON.stringify(text.replace(/[^ -~]/g, '?'));

export type Settings = ReturnType<typeof settingsOf>;

/** What a handler goes by: its own options, and the global ones where it has none. */
export function settingsOf(
  { Configuration = {}, ...flat }: HandlerConfig,
  app: AppConfig,
  ctx: Context,
) {
  const { DefaultCache, LogLevel: log_level, ...rest } = Configuration;
  const keys = [flat, DefaultCache, rest].flatMap(keysOf);
  const own: Options = {
    ...whatIsSet({ ...rest, log_level }),
    ...whatIsSet(DefaultCache),
    ...whatIsSet(flat),
  };
  checkOptions({ ...own, cache_keys: Object.fromEntries(keys) }, ctx);
  const all = { ...whatIsSet(app), ...own };
  const roomForBody = Math.floor(sizeOf(app) / 4);
  if ((all.max_cacheable_body_bytes ?? 0) > roomForBody) {
    ctx.warn(
      `a body may take a quarter of "max_size", so those over ${roomForBody} bytes are not kept`,
    );
  }
  const verbs = [app, own].flatMap((each) => each.allowed_http_verbs ?? []);
  // A zero of the Caddyfile is a number, and Caddy's module writes "0s" for none.
  const durationOf = (option: 'ttl' | 'stale', fallback: number) =>
    flat[option] === 0 || (!own[option] && app[option] === 0)
      ? 0
      : parseDuration(all[option], fallback);
  const name = all.cache_name ?? 'tsddy';
  return {
    name: /^[a-z][\w.-]*$/i.test(name) ? name : quoted(name),
    ttl: durationOf('ttl', 120_000),
    stale: durationOf('stale', 0),
    backendTimeout: parseDuration(own.timeout?.backend, parseDuration(app.timeout?.backend)),
    defaultCacheControl: all.default_cache_control,
    methods: verbs.length > 0 ? verbs.map((verb) => verb.toUpperCase()) : ['GET'],
    statuses: [app, own].flatMap((each) => each.allowed_additional_status_codes ?? []),
    mostBodyBytes: Math.min(all.max_cacheable_body_bytes ?? 8 * MIB, roomForBody, 2 ** 30),
    heedsRequests: all.mode !== 'bypass' && all.mode !== 'bypass_request',
    heedsResponses: all.mode !== 'bypass' && all.mode !== 'bypass_response',
    coalesces: !all.disable_coalescing,
    exclude: all.regex?.exclude,
    headers: all.headers ?? [],
    key: all.key ?? {},
    keys: [...keys, ...keysOf(app)],
  };
}
