// The app's JSON, under caddy-security's names. Rules, actions and keys are lines of words there.
import { field, type ConfigOf, type Context } from 'tsddy/sdk';

export const MATCH_TYPES = ['exact', 'partial', 'prefix', 'suffix', 'regex'] as const;
export type MatchType = (typeof MATCH_TYPES)[number];

const name = field.string('What the rest of the config calls it.');
const realm = {
  ...field.string('The claims `realm` and `origin` of its users.'),
  pattern: '^[^/?#%\\s]+$',
} as const;
const keyLines = field.strings('The `crypto` lines.');
/** caddy-security's adapter writes these into every config. No other value is supported. */
const always = (value: unknown) => ({ const: value, description: 'As caddy-security writes it.' });
const keyDigest = {
  type: 'object',
  description: 'What caddy-security makes of the `crypto` lines.',
} as const;
const loginIcon = field.object({ text: field.string('Its name on the sign-in page.') });

const staticUser = field.object(
  {
    username: field.string('The name to sign in with.'),
    name: field.string('The full name.'),
    email_address: field.string('The e-mail address, which also signs in.'),
    password: field.string('The password, or `bcrypt:COST:HASH`.'),
    password_overwrite_enabled: field.boolean('This password counts even if the file has one.'),
    roles: field.strings('The roles.'),
  },
  { required: ['username', 'password'] },
);

const store = field.object(
  {
    name,
    kind: field.choice(['local'], 'LDAP is not supported.'),
    params: field.object(
      {
        realm,
        path: field.string('The users.json file.'),
        users: field.list(staticUser, 'Users besides those of the file.'),
        login_icon: loginIcon,
      },
      { required: ['realm', 'path'] },
    ),
  },
  { required: ['name', 'kind', 'params'] },
);

export const DRIVERS = ['generic', 'azure', 'cognito', 'gitlab', 'google', 'okta'] as const;

export const providerParams = field.object(
  {
    realm,
    driver: field.choice(DRIVERS, '`generic` serves any OpenID Connect provider.'),
    client_id: field.string('From the provider.'),
    client_secret: field.string('From the provider.'),
    scopes: field.strings('`openid email profile` by default.'),
    metadata_url: field.string('The discovery document.'),
    base_auth_url: field.string('The issuer. It leads to the discovery document if none is given.'),
    domain_name: field.string('For GitLab and Okta.'),
    server_id: field.string('For Okta.'),
    tenant_id: field.string('For Azure.'),
    region: field.string('For Cognito.'),
    user_pool_id: field.string('For Cognito.'),
    email_claim_check_disabled: field.boolean('Admits users without a verified e-mail address.'),
    user_info_fields: field.strings('What to copy to the claim `userinfo`, or `all`.'),
    user_info_roles_field_name: field.string('The field of userinfo that has roles.'),
    user_group_filters: field.strings('For GitLab: patterns of the groups that become roles.'),
    response_type: field.list(field.choice(['code'], 'The flow.'), 'Only `code` is supported.'),
    login_icon: loginIcon,
  },
  { required: ['realm', 'driver', 'client_id', 'client_secret'] },
);

const provider = field.object(
  { name, kind: field.choice(['oauth'], 'SAML is not supported.'), params: providerParams },
  { required: ['name', 'kind', 'params'] },
);

const cookieName = {
  ...field.string('The name of the cookie with the token.'),
  pattern: '^[\\w.-]+$',
} as const;
const cookieAttributes = {
  path: { ...field.string('`/` by default.'), pattern: '^/[!-:<-~]*$' },
  lifetime: { ...field.integer('Seconds. By default it ends with the browser.'), minimum: 1 },
  same_site: field.choice(['lax', 'strict', 'none'], '`lax` by default.'),
  insecure: field.boolean('Lets cookies travel over plain HTTP.'),
} as const;

const trustedAddresses = field.list(
  field.object(
    {
      domain_match_type: field.choice(['exact', 'suffix', 'regex'], 'How the host is compared.'),
      domain: field.string("The host, with its port if that is not the scheme's own."),
      path_match_type: field.choice(MATCH_TYPES, 'How the path is compared.'),
      path: field.string('The path.'),
    },
    { required: ['domain_match_type', 'domain', 'path_match_type', 'path'] },
  ),
  'Where browsers may be sent afterwards.',
);

const link = field.object(
  {
    title: field.string('Its text.'),
    link: field.string('Its address.'),
    target: field.choice(['_blank'], 'Opens a new tab.'),
    target_enabled: field.boolean('Whether `target` counts.'),
    icon_name: field.string('Icons are not shown.'),
    icon_enabled: field.boolean('Icons are not shown.'),
  },
  { required: ['title', 'link'] },
);

const portal = field.object(
  {
    name,
    identity_stores: field.strings('The stores whose users may sign in.'),
    identity_providers: field.strings('The providers whose users may sign in.'),
    raw_crypto_key_store_config: keyLines,
    crypto_key_store_config: keyDigest,
    cookie_config: field.object({
      ...cookieAttributes,
      access_token_cookie_name: cookieName,
      cookie_name_prefix: always('AUTHP'),
      session_id_cookie_name: always('AUTHP_SESSION_ID'),
      referer_cookie_name: always('AUTHP_REDIRECT_URL'),
      sandbox_id_cookie_name: always('AUTHP_SANDBOX_ID'),
      identity_token_cookie_name: always('AUTHP_ID_TOKEN'),
      refresh_token_cookie_name: always('AUTHP_REFRESH_TOKEN'),
      domains: field.map(
        field.object({
          ...cookieAttributes,
          domain: field.string('The same as its key.'),
          seq: field.integer('Its place among the domains. The longest that fits a host is used.'),
        }),
        'Domains whose hosts all get the cookie.',
      ),
    }),
    ui: field.object({
      meta_title: field.string('The name of the portal on its pages.'),
      logo_url: field.string('An image above the pages.'),
      logo_description: field.string('The text in place of that image.'),
      auto_redirect_url: field.string(
        'Where users go after signing in, if they came from nowhere.',
      ),
      private_links: field.list(link, 'Shown to users who have signed in.'),
    }),
    user_transformer_configs: field.list(
      field.object(
        { matchers: field.strings('Conditions.'), actions: field.strings('Actions.') },
        { required: ['matchers', 'actions'] },
      ),
      'Changes to users as they sign in.',
    ),
    trusted_login_redirect_uri_configs: trustedAddresses,
    trusted_logout_redirect_uri_configs: trustedAddresses,
    token_validator_options: always({}),
    token_grantor_options: always({}),
    portal_admin_roles: always({ 'authp/admin': true }),
    portal_user_roles: always({ 'authp/user': true }),
    portal_guest_roles: always({ 'authp/guest': true }),
    api: field.object({ profile_enabled: field.boolean('The profile pages are not built.') }),
  },
  { required: ['name'] },
);

const policy = field.object(
  {
    name,
    portals: field.strings('The portals whose tokens count.'),
    raw_crypto_key_store_config: keyLines,
    crypto_key_store_config: keyDigest,
    access_list_rules: field.list(
      field.object(
        {
          comment: field.string('Names the rule in the log.'),
          conditions: field.strings('What the rule applies to.'),
          action: field.string('`allow` or `deny`, with options.'),
        },
        { required: ['conditions', 'action'] },
      ),
      'Who may do what.',
    ),
    bypass_configs: field.list(
      field.object(
        {
          match_type: field.choice(MATCH_TYPES, 'How the path is compared.'),
          uri: field.string('The path.'),
        },
        { required: ['match_type', 'uri'] },
      ),
      'Paths that need no token.',
    ),
    auth_url_path: { ...field.string('The address of the portal.'), default: '/auth' },
    auth_redirect_query_param: {
      ...field.string('Carries the way back.'),
      default: 'redirect_url',
    },
    auth_redirect_status_code: { ...field.integer('Only 302 is supported.'), const: 302 },
    disable_auth_redirect: field.boolean('Answers 401 in place of a redirect.'),
    disable_auth_redirect_query: field.boolean('Does not tell the portal the way back.'),
    forbidden_url: field.string('Where refused users are sent, in place of a 403.'),
    allowed_token_sources: field.list(
      field.choice(['cookie', 'header', 'query'], 'A part of the request.'),
      'Where tokens are looked for. `cookie` and `header` by default.',
    ),
    access_token_cookie_names: field.list(cookieName, 'The cookies that may have the token.'),
    api_key_header_name: always('X-Api-Key'),
    auth_realm_header_name: always('X-Auth-Realm'),
    validate_bearer_header: field.boolean('Reads `Authorization: Bearer`.'),
    validate_method_path: field.boolean('Rules see the method and the path in any case.'),
    strip_token_enabled: field.boolean('Keeps the token from the back end.'),
    user_identity_field: field.choice(['email', 'subject', 'sub', 'id'], 'What names the user.'),
    pass_claims_with_headers: field.boolean('Sets the X-Token headers.'),
    header_injection_configs: field.list(
      field.object(
        {
          header: { ...field.string('Its name.'), pattern: '^[\\w.-]+$' },
          field: field.string('The claim, with `|` between nested names.'),
        },
        { required: ['header', 'field'] },
      ),
      'More headers for the back end.',
    ),
  },
  { required: ['name'] },
);

export const schema = field.object({
  config: field.object({
    identity_stores: field.list(store, 'Users with passwords.'),
    identity_providers: field.list(provider, 'OpenID Connect providers.'),
    authentication_portals: field.list(portal, 'What `authenticate` serves.'),
    authorization_policies: field.list(policy, 'What `authorize` enforces.'),
  }),
});

export type StoreConfig = ConfigOf<typeof store>;
export type StaticUser = ConfigOf<typeof staticUser>;
export type ProviderParams = ConfigOf<typeof providerParams>;
export type PortalConfig = ConfigOf<typeof portal>;
export type PolicyConfig = ConfigOf<typeof policy>;
export type TrustedAddresses = ConfigOf<typeof trustedAddresses>;
export type Link = ConfigOf<typeof link>;

export const unsupported = (what: string) =>
  `"${what}" is not supported by tsddy's security plugin`;

/** A line of words is a record of CSV with spaces for commas. */
export const joinWords = (words: readonly string[]) =>
  words
    .map((word) => (/^[^\s"]+$/.test(word) ? word : `"${word.replaceAll('"', '""')}"`))
    .join(' ');

export const splitWords = (line: string) =>
  Array.from(
    line.matchAll(/"((?:[^"]|"")*)"|\S+/g),
    ([word, quoted]) => quoted?.replaceAll('""', '"') ?? word,
  );

const LINES_OF_WORDS = ['raw_crypto_key_store_config', 'conditions', 'matchers', 'actions'];

/** Fills in `{env.*}` and `{file.*}`. An empty value is refused, as it would match anything. */
export function withPlaceholders<T>(config: T, ctx: Context): T {
  function visit(value: unknown, path: (string | number)[]): unknown {
    const fill = (text: string) =>
      text.replace(/\{(?:env|file)\.[^{}]+\}/g, (placeholder) => {
        const filled = ctx.placeholders(placeholder, { unknown: 'empty' })();
        if (filled === '') throw ctx.error(`${placeholder} is empty`, ...path);
        return filled;
      });
    if (typeof value === 'string') {
      const isLine = LINES_OF_WORDS.includes(String(path.at(-2)));
      const words = isLine ? splitWords(value) : [value];
      if (words.includes('')) throw ctx.error('a value is empty', ...path);
      return isLine ? joinWords(words.map(fill)) : fill(value);
    }
    if (Array.isArray(value)) return value.map((item, index) => visit(item, [...path, index]));
    if (typeof value !== 'object' || value === null) return value;
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [fill(key), visit(item, [...path, key])]),
    );
  }
  // Only texts have changed.
  return visit(config, []) as T;
}
