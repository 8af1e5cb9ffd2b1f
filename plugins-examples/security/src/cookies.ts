import { randomBytes, timingSafeEqual } from 'node:crypto';
import type { HttpRequest, HttpResponse } from 'tsddy/sdk';
import type { PortalConfig } from './config.ts';
import { deriveKey } from './keys.ts';
import { digest } from './sessions.ts';

export const DEFAULT_TOKEN_COOKIE = 'AUTHP_ACCESS_TOKEN';
/** How many tokens of one request are tried. */
export const MOST_TOKENS = 4;
const LONGEST_COOKIE = 4096;

export const randomText = () => randomBytes(32).toString('base64url');

/** The values of all cookies of that name. A browser sends one for each domain and path. */
export function cookiesNamed(request: HttpRequest, name: string): string[] {
  const pairs = request.headers.getAll('cookie').flatMap((header) => header.split(';'));
  return pairs.flatMap((each) => {
    const pair = each.trim();
    return pair.startsWith(`${name}=`) ? pair.slice(name.length + 1) : [];
  });
}

export interface CookieOptions {
  readonly config: PortalConfig;
  readonly tokenName: string;
  readonly secret: Uint8Array;
}

/** A portal's cookies in one exchange. All but the token are for the portal's own host alone. */
export class Cookies {
  readonly #options: CookieOptions;
  readonly #request: HttpRequest;
  readonly #response: HttpResponse;
  readonly #settings;

  constructor(options: CookieOptions, request: HttpRequest, response: HttpResponse) {
    this.#options = options;
    this.#request = request;
    this.#response = response;
    const { domains = {}, ...general } = options.config.cookie_config ?? {};
    const [domain] = Object.keys(domains)
      .filter((name) => `.${request.hostname}`.endsWith(name.toLowerCase().replace(/^\.?/, '.')))
      .sort((a, b) => b.length - a.length);
    this.#settings = { ...general, ...domains[domain ?? ''], domain };
  }

  #send(name: string, value: string, attributes: (string | false | undefined)[]): void {
    if (name.length + value.length >= LONGEST_COOKIE) {
      throw new Error(`the cookie ${name} is too large for browsers; drop some roles or links`);
    }
    const all = [
      `${name}=${value}`,
      ...attributes,
      'HttpOnly',
      !this.#settings.insecure && 'Secure',
    ];
    this.#response.headers.append('Set-Cookie', all.filter(Boolean).join('; '));
  }

  get tokens(): string[] {
    return cookiesNamed(this.#request, this.#options.tokenName).slice(0, MOST_TOKENS);
  }

  get isStrict(): boolean {
    return this.#settings.same_site === 'strict';
  }

  /** The empty token removes the cookie. */
  setToken(token: string): void {
    const { domain, path = '/', same_site = 'lax', lifetime } = this.#settings;
    const seconds = token === '' ? 0 : lifetime;
    this.#send(this.#options.tokenName, token, [
      domain && `Domain=${domain}`,
      `Path=${path}`,
      seconds !== undefined && `Max-Age=${seconds}`,
      `SameSite=${{ lax: 'Lax', strict: 'Strict', none: 'None' }[same_site]}`,
    ]);
  }

  /** The prefix keeps other hosts of the domain from setting it. */
  #ownName(kind: string): string {
    const portal = digest(this.#options.config.name).slice(0, 6);
    return `${this.#settings.insecure ? '' : '__Host-'}AUTHP_${kind}_${portal}`;
  }

  #own(kind: string): string | undefined {
    return this.#request.cookie(this.#ownName(kind));
  }

  #setOwn(kind: string, value: string, seconds?: number): void {
    const age = seconds !== undefined && `Max-Age=${seconds}`;
    this.#send(this.#ownName(kind), value, ['Path=/', age, 'SameSite=Lax']);
  }

  #key(...purpose: string[]): Buffer {
    return deriveKey(this.#options.secret, 'cookie', this.#options.config.name, ...purpose);
  }

  /** Leaves a value with the browser, which can neither read it, change it nor pass it off as a token. */
  async seal(kind: string, value: object, seconds: number): Promise<void> {
    const { EncryptJWT } = await import('jose');
    const sealed = await new EncryptJWT({ value })
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .setExpirationTime(`${seconds}s`)
      .encrypt(this.#key(kind));
    this.#setOwn(kind, sealed, seconds);
  }

  async unseal<T>(kind: string): Promise<T | undefined> {
    const sealed = this.#own(kind);
    if (!sealed) return undefined;
    const { jwtDecrypt } = await import('jose');
    const options = { keyManagementAlgorithms: ['dir'], contentEncryptionAlgorithms: ['A256GCM'] };
    const opened = await jwtDecrypt<{ value: T }>(sealed, this.#key(kind), options).catch(
      () => undefined,
    );
    return opened?.payload.value;
  }

  has(kind: string): boolean {
    return !!this.#own(kind);
  }

  remove(kind: string): void {
    if (this.has(kind)) this.#setOwn(kind, '', 0);
  }

  /** The hidden field that ties a form to this browser. */
  formToken(): string {
    const id = this.#own('FORM') || randomText();
    if (!this.has('FORM')) this.#setOwn('FORM', id);
    return this.#key('FORM', id).toString('base64url');
  }

  isFormToken(token: string): boolean {
    if (!this.has('FORM')) return false;
    const [given, wanted] = [Buffer.from(token), Buffer.from(this.formToken())];
    return given.length === wanted.length && timingSafeEqual(given, wanted);
  }
}
