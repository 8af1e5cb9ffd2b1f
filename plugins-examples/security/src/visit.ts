// What all routes of a portal share. A token is made in `admit` alone, and always with a new ID.
import { randomUUID } from 'node:crypto';
import {
  HttpError,
  type HttpRequest,
  type HttpResponse,
  type Logger,
  type Remote,
  type Storage,
} from 'tsddy/sdk';
import type { Link, StoreConfig } from './config.ts';
import { Cookies, type CookieOptions } from './cookies.ts';
import type { TokenKey } from './keys.ts';
import type { Account } from './local-store.ts';
import type { Device, Logins } from './logins.ts';
import type { Provider } from './oidc.ts';
import * as pages from './pages.ts';
import { originOf, parseReturnAddress } from './return-address.ts';
import type { Claims } from './rules.ts';
import { endSession, signToken, type Verifier } from './sessions.ts';
import type { Applicant } from './transforms.ts';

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

const DEVICE_SECONDS = 180 * 86_400;

/** One request to a portal. */
export class Visit {
  readonly portal: Portal;
  readonly request: HttpRequest;
  readonly response: HttpResponse;
  readonly cookies: Cookies;
  readonly origin: string;
  /** The path that the portal is routed under. */
  base = '';
  /** The query, or the form once it has been read. */
  fields: Pick<URLSearchParams, 'get'>;

  constructor(portal: Portal, request: HttpRequest, response: HttpResponse) {
    const origin = URL.parse(originOf(request))?.origin;
    if (!origin) throw new HttpError(400, 'the request has no usable host');
    this.portal = portal;
    this.request = request;
    this.response = response;
    this.cookies = new Cookies(portal, request, response);
    this.origin = origin;
    this.fields = request.query;
  }

  field(name: string): string {
    return this.fields.get(name) ?? '';
  }

  link(route: string, returnTo?: string): string {
    const query = returnTo ? `?${new URLSearchParams({ redirect_url: returnTo })}` : '';
    return `${this.base}/${route}${query}`;
  }

  form(route: string, hidden: pages.Form['hidden'] = {}): pages.Form {
    return { action: this.link(route), hidden: { ...hidden, csrf: this.cookies.formToken() } };
  }

  redirect(location: string): void {
    this.response.status = this.request.method === 'POST' ? 303 : 302;
    this.response.headers.set('Location', location);
    this.response.end();
  }

  show(page: pages.Page, status = 200, problem = page.problem, next?: string): void {
    const leadsTo = next ? new URL(next, this.origin) : undefined;
    pages.sendPage(this.response, status, { ...page, problem, leadsTo }, this.portal.config.ui);
  }

  fail(status: number, problem: string, returnTo?: string): void {
    this.show(pages.problemPage(problem, this.link('login', returnTo)), status);
  }

  log(level: 'info' | 'warn', message: string, fields: object): void {
    this.portal.log[level](message, { ...fields, client_ip: this.request.clientIp });
  }

  async returnAddress(after: 'login' | 'logout'): Promise<string | undefined> {
    const text = this.field(after === 'login' ? 'redirect_url' : 'redirect_uri');
    if (text === '') return undefined;
    const url = parseReturnAddress(text, this.origin);
    if (url?.origin === this.origin) return url.href;
    if (url && (await this.portal.trusts(after, url, this.request.hostname))) return url.href;
    this.log('info', `ignored a return address; see "trust ${after} redirect uri"`, {
      host: url?.host,
    });
    return undefined;
  }

  destination(returnTo: string | undefined): string {
    return returnTo ?? this.portal.config.ui?.auto_redirect_url ?? this.link('portal');
  }

  /** A policy that does not take the token would send the browser back, so the way on is a link. */
  showHome(claims: Claims, returnTo: string | undefined): void {
    // This portal has signed the claim.
    const links = [
      ...(this.portal.config.ui?.private_links ?? []),
      ...((claims.links ?? []) as Link[]),
    ];
    if (returnTo) links.unshift({ title: `Continue to ${new URL(returnTo).host}`, link: returnTo });
    this.show(pages.homePage(claims, links, this.form('logout')));
  }

  /** The portal notes the session in a cookie of its own too, as the token's may not reach it. */
  async endSessions(): Promise<void> {
    const { verifier, storage } = this.portal;
    const tokens = this.cookies.tokens.map((token) => verifier.verify([token]));
    const found = await Promise.all([this.cookies.unseal<Claims>('SESSION'), ...tokens]);
    const sessions = new Map(
      found.flatMap((claims) => (claims ? [[claims.jti, claims] as const] : [])),
    );
    await Promise.all([...sessions.values()].map((claims) => endSession(storage, claims))).catch(
      unavailable,
    );
    for (const { sub, realm } of sessions.values())
      this.log('info', 'signed out', { user: sub, realm });
  }

  async admit(
    { claims, links, blocked }: Applicant,
    returnTo?: string,
    account?: Account,
  ): Promise<void> {
    const { config, lifetime, signingKey } = this.portal;
    const who = { user: claims.sub, realm: claims.realm };
    if (blocked) {
      this.log('warn', 'sign-in failed', { ...who, reason: 'a transform blocks the user' });
      return this.fail(403, 'This account may not sign in here.');
    }
    // The browser is about to forget its earlier token, which could then never be signed out.
    await this.endSessions();
    const iat = Math.floor(Date.now() / 1000);
    const own = {
      jti: randomUUID(),
      iss: this.origin + this.link('login'),
      iat,
      exp: iat + lifetime,
    };
    const all = {
      ...claims,
      ...own,
      portal: config.name,
      account,
      links: links.length > 0 ? links : undefined,
    };
    const token = await signToken(all, signingKey);
    try {
      this.cookies.setToken(token);
    } catch (error) {
      this.log('warn', 'sign-in failed', { ...who, error });
      return this.fail(500, 'This account has more roles or details than a browser can keep.');
    }
    this.cookies.remove('LOGIN');
    await this.cookies.seal(
      'SESSION',
      { jti: own.jti, exp: own.exp, sub: claims.sub, realm: claims.realm },
      lifetime,
    );
    if (account)
      await this.cookies.seal(
        'DEVICE',
        { id: randomUUID(), account } satisfies Device,
        DEVICE_SECONDS,
      );
    this.log('info', 'signed in', who);
    // A strict cookie is not sent along redirects that have begun at a provider.
    if (!account && this.cookies.isStrict) return this.showHome(all, returnTo);
    this.redirect(this.destination(returnTo));
  }
}

export function unavailable(error: unknown): never {
  throw new HttpError(503, error);
}
