import type { MaybePromise } from '../module.ts';
import type { HttpRequest } from './request.ts';

/** Who made a request. */
export interface AuthenticatedUser {
  /** `{http.auth.user.id}`, and `user_id` in the access log. */
  readonly id: string;
  /** Each entry becomes `{http.auth.user.<key>}`. */
  readonly metadata?: Readonly<Record<string, string>>;
}

/** What a provider makes of a request. Without `user`, the next provider is asked. */
export interface AuthenticationResult {
  readonly user?: AuthenticatedUser;
  /** Someone who is known but not let in, as `{http.auth.candidate.*}`. */
  readonly candidate?: AuthenticatedUser;
  /**
   * Added to the response if this provider lets the request in, or if none does; for a session
   * cookie or a `WWW-Authenticate` challenge.
   */
  readonly headers?: Readonly<Record<string, string | readonly string[]>>;
  /** Where to send the client, with 302, if no provider lets it in. Otherwise it gets 401. */
  readonly redirect?: string;
}

/** `http.authentication.providers.*`: finds out who is asking. Called on the threads that serve. */
export interface AuthenticationProvider {
  /**
   * A thrown `HttpError` ends the request. Any other error is logged, becomes
   * `{http.auth.<provider>.error}`, and counts as a refusal.
   */
  authenticate(request: HttpRequest): MaybePromise<AuthenticationResult>;
}

/**
 * `http.authentication.hashes.*`: a way to store passwords. `compare` and `hash` are called on the
 * main thread, and must do their work off it.
 */
export interface PasswordHash {
  /** Whether text has the form of a hash of this kind. */
  recognizes(hash: string): boolean;
  /** Whether the password is the one of a hash that is recognized. */
  compare(hash: string, password: Uint8Array): Promise<boolean>;
  /** Makes a hash with a fresh salt, for `tsddy hash-password`. */
  hash?(password: Uint8Array): Promise<string>;
}

/** The namespaces of authentication; part of `Namespaces`. */
export interface AuthenticationNamespaces {
  'http.authentication.hashes': PasswordHash;
  'http.authentication.providers': AuthenticationProvider;
}
