// The app `security` compiles the portals and policies, and joins them by their keys.
import {
  defineModule,
  messageOf,
  type AuthenticationProvider,
  type Context,
  type HttpHandler,
  type MaybePromise,
  type PasswordHash,
  type Remote,
} from 'tsddy/sdk';
import { parseSecurity } from './caddyfile.ts';
import {
  schema,
  withPlaceholders,
  type PolicyConfig,
  type PortalConfig,
  type StoreConfig,
} from './config.ts';
import { DEFAULT_TOKEN_COOKIE } from './cookies.ts';
import { automaticKey, parseKeys, type KeyConfig, type TokenKey } from './keys.ts';
import { hashIn, type Account } from './local-store.ts';
import { Logins } from './logins.ts';
import { Provider } from './oidc.ts';
import { compilePolicy } from './policy.ts';
import { answer } from './portal.ts';
import { compileTrust, sitesOf } from './return-address.ts';
import { Verifier } from './sessions.ts';
import { checkLink, compileTransforms } from './transforms.ts';
import { BCRYPT_COST, readUsers } from './users-file.ts';
import { Visit, type Portal } from './visit.ts';

declare module 'tsddy/sdk' {
  interface Apps {
    security: {
      readonly portals: ReadonlyMap<string, HttpHandler>;
      readonly policies: ReadonlyMap<string, AuthenticationProvider>;
    };
  }
}

/** What portals and policies have in common. */
interface Shared {
  readonly ctx: Context;
  readonly logins: Remote<Logins>;
  readonly stores: ReadonlyMap<string, StoreConfig>;
  readonly providers: ReadonlyMap<string, Provider>;
  readonly portalConfigs: readonly PortalConfig[];
  isSite(address: string, portalHost: string): Promise<boolean>;
  /** Known from `start` on. */
  secret(): Uint8Array;
}

interface CompiledPortal {
  readonly handler: HttpHandler;
  readonly tokenName: string;
  /** None if it signs with the key from the storage. */
  readonly keys: readonly TokenKey[];
}

const DEFAULT_LIFETIME = 900;

function once<T>(create: () => T): () => T {
  let value: T | undefined;
  return () => (value ??= create());
}

function pick<T>(all: ReadonlyMap<string, T>, names: readonly string[] = [], what: string): T[] {
  return [...new Set(names)].map((name) => {
    const found = all.get(name);
    if (!found) throw new Error(`there is no ${what} "${name}"`);
    return found;
  });
}

function verifierOf(
  { ctx, logins, stores, portalConfigs }: Shared,
  keys: readonly TokenKey[],
  portals?: readonly string[],
) {
  return new Verifier({
    keys,
    portals,
    storage: ctx.storage,
    isCurrent({ portal, account, idp }) {
      const { store } = Object(account);
      const config = portalConfigs.find(({ name }) => name === portal);
      const enabled = account ? config?.identity_stores : config?.identity_providers;
      if (config && !enabled?.includes(store ?? idp)) return false;
      // Only a portal writes this claim with the name of a store.
      return !stores.has(store) || logins.isCurrent(account as Account);
    },
  });
}

async function checkStore(
  store: StoreConfig,
  bcrypt: PasswordHash,
  ctx: Context,
): Promise<StoreConfig> {
  const { path, users = [] } = store.params;
  const names = new Set<string>();
  for (const { username, password } of users) {
    const hash = hashIn(password);
    if (names.has(username.toLowerCase())) throw new Error(`the user ${username} is there twice`);
    names.add(username.toLowerCase());
    if (hash === undefined ? /^(bcrypt:|\$2[abxy]\$)/.test(password) : !bcrypt.recognizes(hash)) {
      throw new Error(`the password of ${username} must be plain, or "bcrypt:COST:HASH"`);
    }
  }
  if (ctx.thread.isMain && (await readUsers(path)).users.length + users.length === 0) {
    ctx.warn(`${path} has no users; add one with "tsddy security-user add NAME --file ${path}"`);
  }
  return store;
}

function checkPortal(
  { ui = {}, cookie_config: cookie = {}, user_transformer_configs = [], api }: PortalConfig,
  ctx: Context,
) {
  if (api?.profile_enabled) ctx.warn('the portal has no profile pages');
  const links = ui.private_links ?? [];
  for (const address of [ui.logo_url, ui.auto_redirect_url, ...links.map(({ link }) => link)]) {
    if (address) checkLink(address);
  }
  const actions = user_transformer_configs.flatMap((transform) => transform.actions);
  if (
    links.some((link) => link.icon_name) ||
    actions.some((action) => /ui link .* icon /.test(action))
  ) {
    ctx.warn('the portal shows links without their icons');
  }
  for (const settings of [{}, ...Object.values(cookie.domains ?? {})]) {
    const { same_site, insecure } = { ...cookie, ...settings };
    if (same_site === 'none' && insecure)
      throw new Error('browsers refuse an insecure cookie with "samesite none"');
  }
}

async function compilePortal(config: PortalConfig, shared: Shared): Promise<CompiledPortal> {
  const { ctx, logins } = shared;
  checkPortal(config, ctx);
  const stores = pick(shared.stores, config.identity_stores, 'identity store');
  const providers = pick(shared.providers, config.identity_providers, 'identity provider');
  const realms = [...stores.map(({ params }) => params), ...providers].map(({ realm }) => realm);
  if (realms.length === 0)
    throw new Error('it needs "enable identity store" or "enable identity provider"');
  if (new Set(realms).size < realms.length)
    throw new Error('two of its stores and providers have the same realm');

  const { keys, tokenNames, lifetime = DEFAULT_LIFETIME } = parseKeys(config);
  const ownKey = keys.find(({ signing }) => signing);
  if (keys.length > 0 && !ownKey)
    throw new Error('none of its keys can sign; write "crypto key sign-verify …"');
  const tokenName =
    config.cookie_config?.access_token_cookie_name ?? tokenNames[0] ?? DEFAULT_TOKEN_COOKIE;
  const transform = await compileTransforms(config.user_transformer_configs);
  const rules = {
    login: config.trusted_login_redirect_uri_configs,
    logout: config.trusted_logout_redirect_uri_configs,
  };
  const trusted = {
    login: await compileTrust(rules.login),
    logout: await compileTrust(rules.logout),
  };

  const portal = once((): Portal => {
    const secret = shared.secret();
    const signingKey = ownKey ?? automaticKey(secret, config.name);
    return {
      config,
      tokenName,
      secret,
      stores,
      providers,
      logins,
      signingKey,
      lifetime,
      transform,
      verifier: verifierOf(shared, ownKey ? keys : [signingKey], [config.name]),
      storage: ctx.storage,
      log: ctx.log.with({ portal: config.name }),
      trusts: async (after, url, host) =>
        rules[after] ? trusted[after](url) : shared.isSite(url.href, host),
    };
  });
  const handle: HttpHandler['handle'] = (request, response) =>
    answer(new Visit(portal(), request, response));
  return { keys, tokenName, handler: { explain: 'answer', handle } };
}

/** The portals whose tokens a policy takes. It must say which if that could be more than one. */
function portalsOf(
  config: PolicyConfig,
  { keys }: KeyConfig,
  all: ReadonlyMap<string, CompiledPortal>,
) {
  if (config.portals) return config.portals;
  const isShared = (key: TokenKey) => keys.some(({ verifying }) => verifying.equals(key.verifying));
  const names = [...all]
    .filter(([, portal]) => keys.length === 0 || portal.keys.some(isShared))
    .map(([name]) => name);
  if (names.length > 1) {
    throw new Error(
      `the portals ${names.join(' and ')} could all sign for it; name those that may with "trust portal NAME…"`,
    );
  }
  if (keys.length > 0) return undefined;
  if (names.length === 0)
    throw new Error('it needs a portal, "trust portal NAME" or "crypto key verify …"');
  return names;
}

function joinPolicy(
  config: PolicyConfig,
  all: ReadonlyMap<string, CompiledPortal>,
  shared: Shared,
) {
  const own = parseKeys(config);
  if (own.lifetime)
    shared.ctx.warn(
      `a token lifetime has no effect in the policy ${config.name}; the portal sets it`,
    );
  const portals = portalsOf(config, own, all);
  for (const name of all.size > 0 ? (config.portals ?? []) : []) {
    if (!all.has(name))
      shared.ctx.warn(
        `the policy ${config.name} trusts the portal ${name}, which is not in this config`,
      );
  }
  const keysOf = (name: string) => {
    const keys = all.get(name)?.keys;
    return keys?.length ? keys : [automaticKey(shared.secret(), name)];
  };
  const tokenNames =
    own.tokenNames.length > 0 ? own.tokenNames : ['access_token', 'jwt_access_token'];
  const portalCookies = (portals ?? [...all.keys()]).flatMap(
    (name) => all.get(name)?.tokenName ?? [],
  );
  const source = {
    tokenNames,
    cookieNames: config.access_token_cookie_names ?? [
      ...new Set([...portalCookies, DEFAULT_TOKEN_COOKIE, ...tokenNames]),
    ],
    verifier: once(() =>
      verifierOf(shared, own.keys.length > 0 ? own.keys : (portals ?? []).flatMap(keysOf), portals),
    ),
  };
  return compilePolicy(config, source, shared.ctx);
}

export default defineModule({
  id: 'security',
  description: 'Users, login portals, and the policies that guard sites with their tokens.',
  schema,
  caddyfile: { option: 'security', parse: parseSecurity },
  async provision(written, ctx) {
    const { config = {} } = withPlaceholders(written, ctx);

    /** Compiles one of the config's lists into a map by name. An error points at its item. */
    async function compileAll<Item extends { name: string }, Result>(
      key: keyof typeof config,
      items: readonly Item[] = [],
      compile: (item: Item) => MaybePromise<Result>,
    ) {
      const results = new Map<string, Result>();
      for (const [index, item] of items.entries()) {
        try {
          if (results.has(item.name)) throw new Error('the name is used twice');
          results.set(item.name, await compile(item));
        } catch (error) {
          throw ctx.error(`${item.name}: ${messageOf(error)}`, 'config', key, index);
        }
      }
      return results;
    }

    const bcrypt = await ctx.load('http.authentication.hashes', {
      algorithm: 'bcrypt',
      cost: BCRYPT_COST,
    });
    const stores = await compileAll('identity_stores', config.identity_stores, (store) =>
      checkStore(store, bcrypt, ctx),
    );
    const providers = await compileAll(
      'identity_providers',
      config.identity_providers,
      async ({ name, params }) => {
        const provider = await Provider.create(params, name);
        if (provider.metadataUrl.protocol === 'http:')
          ctx.warn(`the provider ${name} is reached without TLS`);
        return provider;
      },
    );
    const logins = ctx.singleton('logins', () => new Logins([...stores.values()], bcrypt, ctx));
    const sites = ctx.singleton('sites', () => {
      const test = once(() => sitesOf(ctx.host.current()?.json));
      return { has: (address: string, portalHost: string) => test()(address, portalHost) };
    });
    let secret: Uint8Array | undefined;
    const shared: Shared = {
      ctx,
      logins,
      stores,
      providers,
      portalConfigs: config.authentication_portals ?? [],
      isSite: (address, portalHost) => sites.has(address, portalHost),
      secret() {
        if (!secret) throw new Error('the app security has not started');
        return secret;
      },
    };
    const portals = await compileAll(
      'authentication_portals',
      config.authentication_portals,
      (portal) => compilePortal(portal, shared),
    );
    const policies = await compileAll(
      'authorization_policies',
      config.authorization_policies,
      (policy) => joinPolicy(policy, portals, shared),
    );
    return {
      portals: new Map([...portals].map(([name, { handler }]) => [name, handler])),
      policies,
      async start() {
        secret = await logins.secret();
      },
    };
  },
});
