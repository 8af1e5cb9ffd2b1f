// Sign-in through an OpenID Connect provider: the code flow, with state, nonce and PKCE.
import type { Configuration, CustomFetch } from 'openid-client';
import { compilePattern, WorkQueue, type Pattern, type WorkOwner } from 'tsddy/sdk';
import { httpClient } from 'tsddy/sdk/net';
import type { ProviderParams } from './config.ts';
import { claimAt, rolesOf, textsOf, type Claims } from './rules.ts';

/** What the browser keeps, sealed, while it is at the provider. */
export interface Handshake {
  readonly state: string;
  readonly nonce: string;
  readonly verifier: string;
  readonly callback: string;
}

export interface ProviderUser {
  readonly claims: Claims;
  readonly usedSecondFactor: boolean;
}

const METADATA_MS = 3_600_000;

function issuerOf(params: ProviderParams): string {
  const need = (
    key: 'base_auth_url' | 'domain_name' | 'server_id' | 'tenant_id' | 'region' | 'user_pool_id',
  ) => {
    const value = params[key];
    if (value) return value;
    throw new Error(`the driver ${params.driver} needs metadata_url or ${key}`);
  };
  switch (params.driver) {
    case 'google':
      return 'https://accounts.google.com';
    case 'gitlab':
      return params.base_auth_url ?? `https://${params.domain_name ?? 'gitlab.com'}`;
    case 'okta':
      return params.base_auth_url ?? `https://${need('domain_name')}/oauth2/${need('server_id')}`;
    case 'cognito':
      return `https://cognito-idp.${need('region')}.amazonaws.com/${need('user_pool_id')}`;
    case 'azure':
      if (/^(common|organizations|consumers)$/.test(need('tenant_id'))) {
        throw new Error(
          "tenant_id must be the ID of one tenant, or anyone's Microsoft account could sign in",
        );
      }
      return `https://login.microsoftonline.com/${params.tenant_id}/v2.0`;
    case 'generic':
      return need('base_auth_url');
  }
}

/** Cognito writes the flag as text, and Microsoft has one of its own. */
function verifiedEmail({ email, email_verified, xms_edov }: Claims): string | undefined {
  const isVerified = [email_verified ?? xms_edov].some((flag) => flag === true || flag === 'true');
  return isVerified && typeof email === 'string' && email !== '' ? email : undefined;
}

export class Provider {
  readonly name: string;
  readonly realm: string;
  readonly label: string;
  readonly metadataUrl: URL;
  readonly #params: ProviderParams;
  readonly #groupFilters: readonly Pattern[];
  readonly #http = httpClient({ timeout: 10_000 });
  readonly #exchanges = new WorkQueue<ProviderUser>({
    what: 'sign-ins at the provider',
    concurrency: 8,
  });
  #known?: { configuration: Promise<Configuration>; until: number };

  static async create(params: ProviderParams, name: string): Promise<Provider> {
    const { driver, user_group_filters: filters = [] } = params;
    if (filters.length > 0 && driver !== 'gitlab')
      throw new Error('user_group_filters is for the driver gitlab');
    return new Provider(name, params, await Promise.all(filters.map(compilePattern)));
  }

  private constructor(name: string, params: ProviderParams, groupFilters: readonly Pattern[]) {
    const { realm, login_icon, metadata_url } = params;
    const address =
      metadata_url ?? `${issuerOf(params).replace(/\/$/, '')}/.well-known/openid-configuration`;
    const url = URL.parse(address);
    if (!url || !/^https?:$/.test(url.protocol))
      throw new Error(`"${address}" is no https address`);
    this.#params = params;
    this.#groupFilters = groupFilters;
    this.metadataUrl = url;
    this.name = name;
    this.realm = realm;
    this.label = login_icon?.text ?? realm.charAt(0).toUpperCase() + realm.slice(1);
  }

  readonly #fetch: CustomFetch = async (url, { method, headers, body, signal }) => {
    const answer = await this.#http.request(url, {
      method,
      headers,
      signal,
      body: body?.toString(),
    });
    return new Response(answer.text || null, { status: answer.status, headers: answer.headers });
  };

  async #discover(): Promise<Configuration> {
    const client = await import('openid-client');
    const answer = await this.#http.request(this.metadataUrl);
    if (answer.status !== 200)
      throw new Error(`the discovery document has the status ${answer.status}`);
    const metadata = JSON.parse(answer.text);
    const { driver, client_id, client_secret } = this.#params;
    const isShort = driver === 'google' && !client_id.includes('.');
    const id = isShort ? `${client_id}.apps.googleusercontent.com` : client_id;
    const posts = textsOf(metadata.token_endpoint_auth_methods_supported).includes(
      'client_secret_post',
    );
    const authentication = (posts ? client.ClientSecretPost : client.ClientSecretBasic)(
      client_secret,
    );
    const configuration = new client.Configuration(metadata, id, undefined, authentication);
    configuration[client.customFetch] = this.#fetch;
    if (this.metadataUrl.protocol === 'http:') client.allowInsecureRequests(configuration);
    // Without this, the ID token's signature is not checked.
    client.enableNonRepudiationChecks(configuration);
    return configuration;
  }

  /** Fetched on first use, so a provider that is down keeps no server from starting. */
  #configuration(): Promise<Configuration> {
    if (!this.#known || this.#known.until < Date.now()) {
      const known = { configuration: this.#discover(), until: Date.now() + METADATA_MS };
      known.configuration.catch(() => (known.until = Date.now() + 1000));
      this.#known = known;
    }
    return this.#known.configuration;
  }

  /** Where to send the browser. */
  async begin({ state, nonce, verifier, callback }: Handshake): Promise<string> {
    const client = await import('openid-client');
    const scopes = new Set(['openid', ...(this.#params.scopes ?? ['email', 'profile'])]);
    return client.buildAuthorizationUrl(await this.#configuration(), {
      redirect_uri: callback,
      scope: [...scopes].join(' '),
      state,
      nonce,
      code_challenge: await client.calculatePKCECodeChallenge(verifier),
      code_challenge_method: 'S256',
    }).href;
  }

  /** Turns the query that the browser has come back with into a user, or rejects. */
  finish(handshake: Handshake, query: string, owner: WorkOwner): Promise<ProviderUser> {
    return this.#exchanges.run(() => this.#exchange(handshake, query), owner);
  }

  /** Anyone can found a group there, so its name alone must never be a role. */
  #gitLabRoles({ groups }: Claims): string[] {
    return textsOf(groups)
      .filter((group) => this.#groupFilters.some((filter) => filter.test(group)))
      .map((group) => `${this.metadataUrl.host}/${group}`);
  }

  async #exchange(
    { state, nonce, verifier, callback }: Handshake,
    query: string,
  ): Promise<ProviderUser> {
    const client = await import('openid-client');
    const configuration = await this.#configuration();
    const tokens = await client.authorizationCodeGrant(
      configuration,
      new URL(`${callback}?${query}`),
      {
        expectedState: state,
        expectedNonce: nonce,
        pkceCodeVerifier: verifier,
        idTokenExpected: true,
      },
    );
    const identity = tokens.claims();
    if (!identity) throw new Error('the provider sent no ID token');
    const { user_info_fields: fields, user_info_roles_field_name: rolesField } = this.#params;
    const isGitLab = this.#params.driver === 'gitlab';
    const wantsMore = isGitLab || fields || rolesField || !verifiedEmail(identity);
    const info: Claims =
      wantsMore && configuration.serverMetadata().userinfo_endpoint
        ? await client.fetchUserInfo(configuration, tokens.access_token, identity.sub)
        : {};
    const email = verifiedEmail(identity) ?? verifiedEmail(info);
    if (!email && !this.#params.email_claim_check_disabled) {
      throw new Error(
        'the provider names no verified e-mail address; see "disable email claim check"',
      );
    }
    const roles = isGitLab
      ? [this.#gitLabRoles(info)]
      : [rolesOf(identity), textsOf(identity['cognito:groups']), fields ? rolesOf(info) : []];
    if (rolesField) roles.push(textsOf(claimAt(info, rolesField)));
    const extracted = Object.entries(info).filter(
      ([key]) => fields?.includes('all') || fields?.includes(key),
    );
    return {
      claims: {
        sub: (isGitLab && textsOf(info.profile)[0]) || identity.sub,
        name: textsOf([identity.name, info.name])[0],
        email,
        roles: [...new Set(roles.flat())],
        origin: this.realm,
        realm: this.realm,
        userinfo: fields && Object.fromEntries(extracted),
      },
      usedSecondFactor: textsOf(identity.amr).includes('mfa'),
    };
  }
}
