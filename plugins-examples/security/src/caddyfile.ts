import type { CaddyfileLine, WrittenConfigOf } from 'tsddy/sdk';
import {
  DRIVERS,
  joinWords,
  MATCH_TYPES,
  providerParams,
  unsupported,
  type schema,
} from './config.ts';

/** JSON in the making. The schema checks it when the config is loaded. */
type Json = Record<string, unknown>;
type Reader = (line: CaddyfileLine, into: Json) => unknown;
/** By the words that a line begins with. */
type Phrases = Readonly<Record<string, Reader>>;

const objectAt = (into: Json, key: string) => (into[key] ??= {}) as Json;
const append = (into: Json, key: string, ...items: unknown[]) =>
  ((into[key] ??= []) as unknown[]).push(...items);

const text =
  (key: string): Reader =>
  (line, into) =>
    (into[key] = line.arg());
const sentence =
  (key: string): Reader =>
  (line, into) =>
    (into[key] = line.args(1).join(' '));
const list =
  (key: string): Reader =>
  (line, into) =>
    append(into, key, ...line.args(1));
const flag =
  (key: string): Reader =>
  (_, into) =>
    (into[key] = true);
const crypto: Reader = (line, into) =>
  append(into, 'raw_crypto_key_store_config', joinWords(['crypto', ...line.args(3)]));

/** Consumes the next argument if it is `word`. */
const takes = (line: CaddyfileLine, word: string) => line.peek()?.text === word && !!line.arg();

/** Reads a block by the longest phrase that fits each line. Any other line is refused by name. */
function read(block: CaddyfileLine, phrases: Phrases, into: Json = {}): Json {
  for (const line of block.block()) {
    const words = [line.name];
    for (let at = 0; at < line.remaining; at++) words.push(line.peek(at)?.text ?? '');
    const starts = words.map((_, index) => words.slice(0, index + 1).join(' '));
    const found = starts.findLastIndex((start) => Object.hasOwn(phrases, start));
    const reader = phrases[starts[found] ?? ''];
    if (!reader) {
      // Further words may be secrets.
      const isPhrase = /^(enable|disable|validate|set|with|ldap|saml|sso|user)$/.test(line.name);
      const what = words.slice(0, isPhrase ? 3 : 1).join(' ');
      throw line.error(unsupported(what), `this block takes: ${Object.keys(phrases).join(', ')}`);
    }
    for (let taken = 0; taken < found; taken++) line.arg();
    reader(line, into);
  }
  return into;
}

const icon: Reader = (line, into) => {
  into.login_icon = { text: line.arg('a label') };
  if (line.args().length > 0) line.warn('icon: only the label is shown');
};

const USER: Phrases = {
  name: sentence('name'),
  email: text('email_address'),
  roles: list('roles'),
  password(line, user) {
    user.password = line.arg('a password');
    if (takes(line, 'overwrite')) user.password_overwrite_enabled = true;
  },
};

const STORE: Phrases = {
  realm: text('realm'),
  path: text('path'),
  icon,
  user: (line, store) => append(store, 'users', read(line, USER, { username: line.arg('a name') })),
};

function checkDriver(line: CaddyfileLine, driver: string): string {
  if (DRIVERS.some((known) => known === driver)) return driver;
  const hint = `the drivers are those for OpenID Connect: ${DRIVERS.join(', ')}`;
  throw line.error(unsupported(`driver ${driver}`), hint);
}

const PROVIDER: Phrases = {
  ...Object.fromEntries(
    Object.entries(providerParams.properties)
      .filter(([, { type }]) => type === 'string')
      .map(([key]) => [key, text(key)]),
  ),
  driver: (line, params) => (params.driver = checkDriver(line, line.arg('a driver'))),
  scopes: list('scopes'),
  user_group_filters: list('user_group_filters'),
  'response_type code': (_, params) => (params.response_type = ['code']),
  icon,
  'disable email claim check': flag('email_claim_check_disabled'),
  extract(line, params) {
    const words = line.args(3);
    if (words.splice(-2).join(' ') !== 'from userinfo') {
      throw line.error('write "extract FIELD… from userinfo"');
    }
    append(params, 'user_info_fields', ...words);
  },
};

function readLink(line: CaddyfileLine, ui: Json): void {
  const link: Json = { title: line.name, link: line.arg('an address') };
  let isShown = true;
  while (line.remaining > 0) {
    const option = line.arg();
    if (option === 'icon') Object.assign(link, { icon_name: line.arg(), icon_enabled: true });
    else if (option === 'target_blank')
      Object.assign(link, { target: '_blank', target_enabled: true });
    else if (option === 'disabled') isShown = false;
    else throw line.error(unsupported(option));
  }
  if (isShown) append(ui, 'private_links', link);
}

const UI: Phrases = {
  links: (line, ui) => line.block().forEach((each) => readLink(each, ui)),
  'meta title': sentence('meta_title'),
  'logo url': text('logo_url'),
  'logo description': sentence('logo_description'),
  auto_redirect_url: text('auto_redirect_url'),
  // The one theme that there is.
  'theme basic': () => {},
};

function readCookie(line: CaddyfileLine, portal: Json): void {
  const all = objectAt(portal, 'cookie_config');
  const forDomain = (domain: string) =>
    Object.assign(objectAt(objectAt(all, 'domains'), domain), { domain });
  const scope = line.remaining === 3 ? line.arg() : 'default';
  const cookie = scope === 'default' ? all : forDomain(scope);
  const option = line.arg('an option');
  if (option === 'domain' && cookie === all) forDomain(line.arg('a domain'));
  else if (option === 'path') cookie.path = line.arg('a path');
  else if (option === 'lifetime') cookie.lifetime = line.integer('seconds');
  else if (option === 'samesite') cookie.same_site = line.arg('lax, strict or none').toLowerCase();
  else if (option === 'insecure') {
    const value = line.arg('on or off');
    if (!/^(on|yes|true|1|off|no|false|0)$/i.test(value)) throw line.error('write "on" or "off"');
    cookie.insecure = /^(on|yes|true|1)$/i.test(value);
  } else throw line.error(unsupported(`cookie ${option}`));
}

const trust =
  (key: string): Reader =>
  (line, portal) => {
    const rule: Json = {};
    for (const part of ['domain', 'path']) {
      if (!takes(line, part)) throw line.error('write "domain [HOW] HOST path [HOW] PATH"');
      const type = MATCH_TYPES.find((each) => takes(line, each)) ?? 'exact';
      if (part === 'domain' && (type === 'partial' || type === 'prefix')) {
        throw line.error(unsupported(`domain ${type}`), 'anyone can register a name that matches');
      }
      rule[`${part}_match_type`] = type;
      rule[part] = line.arg(`a ${part}`);
    }
    append(portal, key, rule);
  };

const transform: Reader = (line, portal) => {
  const matchers: string[] = [];
  const actions: string[] = [];
  for (const each of line.block()) {
    const words = [each.name, ...each.args()];
    const isCondition = ['match', 'no', 'field', ...MATCH_TYPES].includes(each.name);
    (isCondition ? matchers : actions).push(joinWords(words));
  }
  append(portal, 'user_transformer_configs', { matchers, actions });
};

const PORTAL: Phrases = {
  crypto,
  cookie: readCookie,
  ui: (line, portal) => read(line, UI, objectAt(portal, 'ui')),
  'transform user': transform,
  'transform users': transform,
  'enable identity store': list('identity_stores'),
  'enable identity stores': list('identity_stores'),
  'enable identity provider': list('identity_providers'),
  'enable identity providers': list('identity_providers'),
  'trust login redirect uri': trust('trusted_login_redirect_uri_configs'),
  'trust logout redirect uri': trust('trusted_logout_redirect_uri_configs'),
  'set access_token cookie name': (line, portal) =>
    (objectAt(portal, 'cookie_config').access_token_cookie_name = line.arg('a name')),
};

/** `allow FIELD VALUE… [with [method] METHOD] [[to] PATH]`, and the same with `deny`. */
const shortRule: Reader = (line, policy) => {
  const allows = line.name === 'allow';
  const field = line.arg('a field, such as roles');
  const values = [];
  while (line.remaining > 0 && !/^(with|to)$/.test(line.peek()?.text ?? ''))
    values.push(line.arg());
  if (values.length === 0) throw line.error(`${line.name} ${field} needs a value`);
  const isAny = values.includes('*') || values.includes('any');
  const conditions = [isAny ? ['field', field, 'exists'] : ['match', field, ...values]];
  if (takes(line, 'with')) {
    takes(line, 'method');
    conditions.push(['match', 'method', line.arg('a method').toUpperCase()]);
  }
  if (takes(line, 'to') || line.remaining > 0) {
    const path = line.arg('a path');
    if (path.includes('*') || (allows && !path.startsWith('/'))) {
      throw line.error('write the start of the path, from its first / and without *');
    }
    // caddy-security looks for it anywhere in the path, so `to /docs` would allow /admin/docs.
    conditions.push([allows ? 'prefix' : 'partial', 'match', 'path', path]);
  }
  const action = allows ? 'allow log debug' : 'deny stop log warn';
  append(policy, 'access_list_rules', { conditions: conditions.map(joinWords), action });
};

const aclRule: Reader = (line, policy) => {
  const rule: Json = {};
  for (const each of line.block()) {
    const words = [each.name, ...each.args()];
    if (each.name === 'comment') rule.comment = words.slice(1).join(' ');
    else if (each.name !== 'allow' && each.name !== 'deny')
      append(rule, 'conditions', joinWords(words));
    else if (rule.action) throw each.error('a rule has one action');
    else rule.action = joinWords(words);
  }
  append(policy, 'access_list_rules', rule);
};

const byDefault =
  (action: string): Reader =>
  (_, policy) =>
    append(policy, 'access_list_rules', { conditions: ['match any'], action });

const POLICY: Phrases = {
  crypto,
  allow: shortRule,
  deny: shortRule,
  'acl rule': aclRule,
  'acl default allow': byDefault('allow'),
  'acl default deny': byDefault('deny'),
  'bypass uri': (line, policy) =>
    append(policy, 'bypass_configs', {
      match_type: line.arg('how to match'),
      uri: line.arg('a path'),
    }),
  'inject headers with claims': flag('pass_claims_with_headers'),
  'inject header'(line, policy) {
    const header = line.arg('a name');
    if (!takes(line, 'from')) throw line.error('write "inject header NAME from CLAIM"');
    append(policy, 'header_injection_configs', { header, field: line.arg('a claim') });
  },
  'validate bearer header': flag('validate_bearer_header'),
  'enable strip token': flag('strip_token_enabled'),
  'disable auth redirect': flag('disable_auth_redirect'),
  'disable auth redirect query': flag('disable_auth_redirect_query'),
  'set auth url': text('auth_url_path'),
  'set forbidden url': text('forbidden_url'),
  'set redirect query parameter': text('auth_redirect_query_param'),
  'set token sources': list('allowed_token_sources'),
  'set user identity': text('user_identity_field'),
  'set access_token cookie name': list('access_token_cookie_names'),
  'trust portal': list('portals'),
};

const SECURITY: Phrases = {
  'local identity store'(line, config) {
    const name = line.arg('a name');
    const short = line.remaining > 0 ? { realm: 'local', path: line.arg() } : {};
    append(config, 'identity_stores', { name, kind: 'local', params: read(line, STORE, short) });
  },
  'oauth identity provider'(line, config) {
    const name = line.arg('a name');
    const params: Json = {};
    if (line.remaining > 0) {
      Object.assign(params, { realm: name, driver: checkDriver(line, name) });
      Object.assign(params, { client_id: line.arg(), client_secret: line.arg('a client secret') });
    }
    append(config, 'identity_providers', {
      name,
      kind: 'oauth',
      params: read(line, PROVIDER, params),
    });
  },
  'authentication portal': (line, config) =>
    append(config, 'authentication_portals', read(line, PORTAL, { name: line.arg('a name') })),
  'authorization policy': (line, config) =>
    append(config, 'authorization_policies', read(line, POLICY, { name: line.arg('a name') })),
};

type Written = WrittenConfigOf<typeof schema>;

export const parseSecurity = (line: CaddyfileLine, previous: Written | undefined): Written => ({
  config: read(line, SECURITY, structuredClone(previous?.config)),
});

/** The name in `authenticate with NAME` and `authorize with NAME`. */
export function parseName(line: CaddyfileLine): string {
  if (!takes(line, 'with')) throw line.error(`write "${line.name} [MATCHER] with NAME"`);
  return line.arg('a name');
}
