// The routes of `authenticate`. A token is made in `#admit` alone, and always with a new ID.
import { randomInt, randomUUID } from 'node:crypto';
import {
  HttpError,
  maskAddress,
  messageOf,
  ownerOf,
  type HttpRequest,
  type HttpResponse,
  type Logger,
  type Remote,
  type Storage,
} from 'tsddy/sdk';
import type { Link, StoreConfig } from './config.ts';
import { Cookies, randomText, type CookieOptions } from './cookies.ts';
import type { TokenKey } from './keys.ts';
import type { Account } from './local-store.ts';
import type { Device, HalfLogin, Logins, Verdict } from './logins.ts';
import type { Handshake, Provider } from './oidc.ts';
import * as pages from './pages.ts';
import { originOf, parseReturnAddress } from './return-address.ts';
import type { Claims } from './rules.ts';
import { endSession, signToken, type Verifier } from './sessions.ts';
import type { Applicant } from './transforms.ts';
import { newTotpSecret, totpOf, totpToken } from './users-file.ts';

export interface Portal extends CookieOptions {
  readonly stores: readonly StoreConfig[];
  readonly providers: readonly Provider[];
  readonly logins: Remote<Logins>;
  readonly signingKey: TokenKey;
  /** Of tokens, in seconds. */
  readonly lifetime: number;
  readonly verifier: Verifier;
  readonly storage: Storage;
  readonly log: Logger;
  transform(claims: Claims): Applicant;
  trusts(after: 'login' | 'logout', url: URL, portalHost: string): Promise<boolean>;
}

/** The portal is wherever it is routed, so its own part of a path is read from the end. */
const ROUTE =
  /\/(?:(login|code|logout|portal|whoami)|oauth2\/([^/]+)(\/authorization-code-callback)?)?\/?$/;
const BASE = /^(\/[\w~-][\w.~-]*)*$/;
const NOT_BUILT = /\.\w+$|\/(api|assets|basic|forgot|profile|recover|register|saml|settings)(\/|$)/;
const LONGEST_FORM = 16_384;

/** Each tab that is at a provider needs a cookie of its own. */
const HANDSHAKE_SLOTS = ['0', '1', '2'];
const SECONDS = { code: 300, provider: 600, device: 180 * 86_400 };
const EXPIRED = 'This sign-in has expired.';

type WayBack = { returnTo?: string };

/** One request to a portal. */
export class Visit {
  readonly #portal: Portal;
  readonly #request: HttpRequest;
  readonly #response: HttpResponse;
  readonly #cookies: Cookies;
  readonly #origin: string;
  #base = '';
  #fields: Pick<URLSearchParams, 'get'>;

  constructor(portal: Portal, request: HttpRequest, response: HttpResponse) {
    const origin = URL.parse(originOf(request))?.origin;
    if (!origin) throw new HttpError(400, 'the request has no usable host');
    this.#portal = portal;
    this.#request = request;
    this.#response = response;
    this.#cookies = new Cookies(portal, request, response);
    this.#origin = origin;
    this.#fields = request.query;
  }

  async answer(): Promise<void> {
    const { method, original } = this.#request;
    const { headers } = this.#response;
    const path = original.rawPath;
    const [ending = '', route, realm, isCallback] = ROUTE.exec(path) ?? [];
    this.#base = path.slice(0, path.length - ending.length);
    if (path.length > 256 || !BASE.test(this.#base) || (!route && !realm && NOT_BUILT.test(path))) {
      throw new HttpError(404, 'the portal has no such page');
    }
    headers.set('Cache-Control', 'no-store');
    headers.set('Referrer-Policy', 'same-origin');
    headers.set('X-Content-Type-Options', 'nosniff');
    const hasForm = route === 'login' || route === 'code' || route === 'logout';
    if (method === 'POST' && hasForm) return this.#submit(route);
    if (method !== 'GET' && method !== 'HEAD') {
      headers.set('Allow', hasForm ? 'GET, HEAD, POST' : 'GET, HEAD');
      throw new HttpError(405, `the portal takes no ${method} here`);
    }

    const provider = this.#portal.providers.find(
      (each) => encodeURIComponent(each.realm) === realm,
    );
    if (realm && !provider) throw new HttpError(404, 'the portal has no such provider');
    if (provider && isCallback) return this.#finishAtProvider(provider);
    if (route === 'code') return this.#askForCode(await this.#cookies.unseal('LOGIN'));
    const claims = await this.#portal.verifier.verify(this.#cookies.tokens);
    if (route === 'logout')
      return this.#askToSignOut(claims ?? (await this.#cookies.unseal('SESSION')));
    if (claims && route === 'whoami')
      return this.#show(pages.identityPage(claims, this.#link('portal')));
    if (claims) return this.#showHome(claims, await this.#returnAddress('login'));
    if (provider) return this.#beginAtProvider(provider);
    if (route === 'login') return this.#askForPassword();

    this.#redirect(this.#link('login', await this.#returnAddress('login')));
  }

  async #submit(route: 'login' | 'code' | 'logout'): Promise<void> {
    const { headers } = this.#request;
    this.#fields = new URLSearchParams(
      Buffer.from(await this.#request.bytes(LONGEST_FORM)).toString(),
    );
    const site = headers.get('sec-fetch-site');
    const origin = headers.get('origin');
    const isOwn = site
      ? site === 'same-origin'
      : !origin || URL.parse(origin)?.host === new URL(this.#origin).host;
    if (!isOwn || !this.#cookies.isFormToken(this.#field('csrf'))) {
      return this.#fail(
        403,
        'This form has expired, or came from another site. Signing in needs cookies and HTTPS.',
      );
    }
    if (route === 'login') return this.#checkPassword();
    if (route === 'code') return this.#checkCode();
    await this.#endSessions();
    this.#cookies.remove('LOGIN');
    this.#cookies.remove('SESSION');
    this.#cookies.setToken('');
    return this.#leave();
  }

  #field(name: string): string {
    return this.#fields.get(name) ?? '';
  }

  #link(route: string, returnTo?: string): string {
    const query = returnTo ? `?${new URLSearchParams({ redirect_url: returnTo })}` : '';
    return `${this.#base}/${route}${query}`;
  }

  #form(route: string, hidden: pages.Form['hidden'] = {}): pages.Form {
    return { action: this.#link(route), hidden: { ...hidden, csrf: this.#cookies.formToken() } };
  }

  #redirect(location: string): void {
    this.#response.status = this.#request.method === 'POST' ? 303 : 302;
    this.#response.headers.set('Location', location);
    this.#response.end();
  }

  #show(page: pages.Page, status = 200, problem = page.problem, next?: string): void {
    const leadsTo = next ? new URL(next, this.#origin) : undefined;
    pages.sendPage(this.#response, status, { ...page, problem, leadsTo }, this.#portal.portal.ui);
  }

  #fail(status: number, problem: string, returnTo?: string): void {
    this.#show(pages.problemPage(problem, this.#link('login', returnTo)), status);
  }

  #log(level: 'info' | 'warn', message: string, fields: object): void {
    this.#portal.log[level](message, { ...fields, client_ip: this.#request.clientIp });
  }

  async #returnAddress(after: 'login' | 'logout'): Promise<string | undefined> {
    const text = this.#field(after === 'login' ? 'redirect_url' : 'redirect_uri');
    if (text === '') return undefined;
    const url = parseReturnAddress(text, this.#origin);
    if (url?.origin === this.#origin) return url.href;
    if (url && (await this.#portal.trusts(after, url, this.#request.hostname))) return url.href;
    this.#log('info', `ignored a return address; see "trust ${after} redirect uri"`, {
      host: url?.host,
    });
    return undefined;
  }

  #destination(returnTo: string | undefined): string {
    return returnTo ?? this.#portal.portal.ui?.auto_redirect_url ?? this.#link('portal');
  }

  async #leave(): Promise<void> {
    this.#redirect((await this.#returnAddress('logout')) ?? this.#link('login'));
  }

  async #askToSignOut(claims: Claims | undefined): Promise<void> {
    if (!claims) return this.#leave();
    const next = await this.#returnAddress('logout');
    this.#show(
      pages.logoutPage(claims, this.#form('logout', { redirect_uri: next })),
      200,
      undefined,
      next,
    );
  }

  /** A policy that does not take the token would send the browser back, so the way on is a link. */
  #showHome(claims: Claims, returnTo: string | undefined): void {
    // This portal has signed the claim.
    const links = [
      ...(this.#portal.portal.ui?.private_links ?? []),
      ...((claims.links ?? []) as Link[]),
    ];
    if (returnTo) links.unshift({ title: `Continue to ${new URL(returnTo).host}`, link: returnTo });
    this.#show(pages.homePage(claims, links, this.#form('logout')));
  }

  async #askForPassword(status?: number, problem?: string): Promise<void> {
    const returnTo = await this.#returnAddress('login');
    const page = pages.loginPage(this.#form('login', { redirect_url: returnTo }), {
      stores: this.#portal.stores.map(({ params: { realm, login_icon } }) => ({
        realm,
        label: login_icon?.text ?? realm,
      })),
      providers: this.#portal.providers.map(({ realm, label }) => ({
        title: `Sign in with ${label}`,
        link: this.#link(`oauth2/${encodeURIComponent(realm)}`, returnTo),
      })),
      username: problem && this.#field('username'),
      realm: this.#field('realm'),
    });
    this.#show(page, status, problem, this.#destination(returnTo));
  }

  /** The status and the words for an attempt that has failed. */
  #refusal(verdict: Verdict, wrong: string): [status: number, problem: string] {
    if (verdict.outcome !== 'wait') return [401, wrong];
    const minutes = Math.ceil(verdict.milliseconds / 60_000);
    this.#response.headers.set('Retry-After', String(Math.ceil(verdict.milliseconds / 1000)));
    return [429, `Too many attempts. Try again in ${minutes} minute${minutes > 1 ? 's' : ''}.`];
  }

  async #checkPassword(): Promise<void> {
    const { stores, logins, transform } = this.#portal;
    const realm = this.#field('realm');
    const store = stores.find(({ params }) => realm === '' || params.realm === realm);
    if (!store) return this.#fail(400, 'There is no such directory of users.');
    const { clientIp } = this.#request;
    const verdict = await logins
      .checkPassword({
        store: store.name,
        login: this.#field('username').slice(0, 256),
        password: this.#field('password').slice(0, 256),
        network: maskAddress(clientIp, clientIp.includes('.') ? 32 : 56) || clientIp,
        device: await this.#cookies.unseal<Device>('DEVICE'),
      })
      .catch(unavailable);
    if (verdict.outcome !== 'right') {
      // The name stays out of the log, since people type passwords there.
      this.#log('warn', 'sign-in failed', { realm: store.params.realm, ...verdict });
      return this.#askForPassword(
        ...this.#refusal(verdict, 'The username or the password is wrong.'),
      );
    }
    const { account, claims, hasTotp } = verdict;
    const returnTo = await this.#returnAddress('login');
    const applicant = transform({ ...claims, addr: clientIp });
    if (applicant.blocked || !(hasTotp || applicant.needsSecondFactor)) {
      return this.#admit(applicant, returnTo, account);
    }
    const newSecret = hasTotp ? undefined : newTotpSecret();
    const login: HalfLogin & WayBack = { account, since: Date.now(), newSecret, returnTo };
    await this.#cookies.seal('LOGIN', login, SECONDS.code);
    this.#redirect(this.#link('code'));
  }

  async #askForCode(
    login: (HalfLogin & WayBack) | undefined,
    status?: number,
    problem?: string,
  ): Promise<void> {
    if (!login) return this.#fail(401, EXPIRED);
    const { account, newSecret, returnTo } = login;
    const form = this.#form('code');
    const totp =
      newSecret && (await totpOf(totpToken(newSecret), account.username, this.#request.hostname));
    const page = totp
      ? await pages.enrolmentPage(form, totp.toString(), totp.secret.base32)
      : pages.codePage(form);
    this.#show(page, status, problem, this.#destination(returnTo));
  }

  async #checkCode(): Promise<void> {
    const { logins, transform, stores } = this.#portal;
    const login = await this.#cookies.unseal<HalfLogin & WayBack>('LOGIN');
    if (!login || !stores.some(({ name }) => name === login.account.store))
      return this.#fail(401, EXPIRED);
    const verdict = await logins
      .checkCode(login, this.#field('code').replace(/\s/g, ''))
      .catch(unavailable);
    if (verdict.outcome === 'expired') return this.#fail(401, EXPIRED, login.returnTo);
    if (verdict.outcome !== 'right') {
      this.#log('warn', 'sign-in failed', {
        user: login.account.username,
        step: 'code',
        ...verdict,
      });
      return this.#askForCode(
        login,
        ...this.#refusal(verdict, 'That code is wrong, or has been used.'),
      );
    }
    const applicant = transform({ ...verdict.claims, addr: this.#request.clientIp });
    return this.#admit(applicant, login.returnTo, verdict.account);
  }

  async #beginAtProvider(provider: Provider): Promise<void> {
    // Images and scripts of a guarded page are sent here too, and would use up the slots.
    if ((this.#request.headers.get('sec-fetch-dest') ?? 'document') !== 'document') {
      throw new HttpError(401, 'not signed in');
    }
    const free = HANDSHAKE_SLOTS.find((slot) => !this.#cookies.has(`OIDC${slot}`));
    const slot = free ?? randomInt(HANDSHAKE_SLOTS.length);
    const returnTo = await this.#returnAddress('login');
    const handshake = {
      state: `${slot}${randomText()}`,
      nonce: randomText(),
      verifier: randomText(),
      callback: this.#callbackOf(provider),
    };
    let location;
    try {
      location = await provider.begin(handshake);
    } catch (error) {
      this.#log('warn', 'the identity provider cannot be used', { realm: provider.realm, error });
      return this.#fail(502, `${provider.label} cannot be reached.`, returnTo);
    }
    await this.#cookies.seal(`OIDC${slot}`, { ...handshake, returnTo }, SECONDS.provider);
    this.#redirect(location);
  }

  #callbackOf({ realm }: Provider): string {
    return (
      this.#origin + this.#link(`oauth2/${encodeURIComponent(realm)}/authorization-code-callback`)
    );
  }

  async #finishAtProvider(provider: Provider): Promise<void> {
    const state = this.#field('state');
    const cookie = `OIDC${state.charAt(0)}`;
    const handshake = await this.#cookies.unseal<Handshake & WayBack>(cookie);
    // The callback names the provider, so one provider's answer is never taken for another's.
    if (handshake?.state !== state || handshake.callback !== this.#callbackOf(provider)) {
      return this.#fail(401, EXPIRED);
    }
    this.#cookies.remove(cookie);
    let applicant;
    try {
      const user = await provider.finish(handshake, this.#request.rawQuery, ownerOf(this.#request));
      applicant = this.#portal.transform({ ...user.claims, addr: this.#request.clientIp });
      if (applicant.needsSecondFactor && !user.usedSecondFactor) {
        throw new Error(
          '"require mfa" applies, and the provider does not say that it asked for a second factor',
        );
      }
    } catch (error) {
      const { error: code, cause } = Object(error);
      const reason = [messageOf(error), code, cause?.message]
        .filter(Boolean)
        .join(': ')
        .slice(0, 300);
      this.#log('warn', 'sign-in failed', { realm: provider.realm, reason });
      return this.#fail(401, `Signing in with ${provider.label} has failed.`, handshake.returnTo);
    }
    return this.#admit(applicant, handshake.returnTo);
  }

  /** The portal notes the session in a cookie of its own too, as the token's may not reach it. */
  async #endSessions(): Promise<void> {
    const { verifier, storage } = this.#portal;
    const tokens = this.#cookies.tokens.map((token) => verifier.verify([token]));
    const found = await Promise.all([this.#cookies.unseal<Claims>('SESSION'), ...tokens]);
    const sessions = new Map(
      found.flatMap((claims) => (claims ? [[claims.jti, claims] as const] : [])),
    );
    await Promise.all([...sessions.values()].map((claims) => endSession(storage, claims))).catch(
      unavailable,
    );
    for (const { sub, realm } of sessions.values())
      this.#log('info', 'signed out', { user: sub, realm });
  }

  async #admit(
    { claims, links, blocked }: Applicant,
    returnTo?: string,
    account?: Account,
  ): Promise<void> {
    const { portal, lifetime, signingKey } = this.#portal;
    const who = { user: claims.sub, realm: claims.realm };
    if (blocked) {
      this.#log('warn', 'sign-in failed', { ...who, reason: 'a transform blocks the user' });
      return this.#fail(403, 'This account may not sign in here.');
    }
    // The browser is about to forget its earlier token, which could then never be signed out.
    await this.#endSessions();
    const iat = Math.floor(Date.now() / 1000);
    const own = {
      jti: randomUUID(),
      iss: this.#origin + this.#link('login'),
      iat,
      exp: iat + lifetime,
    };
    const all = {
      ...claims,
      ...own,
      portal: portal.name,
      account,
      links: links.length > 0 ? links : undefined,
    };
    this.#cookies.setToken(await signToken(all, signingKey));
    this.#cookies.remove('LOGIN');
    await this.#cookies.seal(
      'SESSION',
      { jti: own.jti, exp: own.exp, sub: claims.sub, realm: claims.realm },
      lifetime,
    );
    if (account)
      await this.#cookies.seal(
        'DEVICE',
        { id: randomUUID(), account } satisfies Device,
        SECONDS.device,
      );
    this.#log('info', 'signed in', who);
    // A strict cookie is not sent along redirects that have begun at a provider.
    if (!account && this.#cookies.isStrict) return this.#showHome(all, returnTo);
    this.#redirect(this.#destination(returnTo));
  }
}

function unavailable(error: unknown): never {
  throw new HttpError(503, error);
}
