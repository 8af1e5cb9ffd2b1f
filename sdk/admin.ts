import type { Readable } from 'node:stream';
import type { Config } from './host.ts';
import type { HeaderMap } from './http/headers.ts';
import type { MaybePromise } from './module.ts';
import type { TlsIdentity } from './tls/app.ts';

/** A request to the admin API that has passed its Host, Origin and access checks. */
export interface AdminRequest {
  readonly method: string;
  /** Decoded. */
  readonly path: string;
  readonly query: URLSearchParams;
  readonly headers: HeaderMap;
  readonly body: Uint8Array;
  /** Aborts when the client leaves. */
  readonly signal: AbortSignal;
}

/** An answer of the admin API: `json`, a `body`, or neither. */
export interface AdminResponse {
  /** 200 by default. */
  readonly status?: number;
  readonly headers?: Readonly<Record<string, string>>;
  readonly json?: unknown;
  readonly body?: string | Uint8Array | Readable;
}

/** Answers admin requests. A thrown `HttpError` becomes `{"error": …}` with its status. */
export type AdminHandler = (request: AdminRequest) => MaybePromise<AdminResponse>;

/**
 * `admin.api.*`: routes of the admin API. Every such module of the build is loaded with an empty
 * config, on the main thread only, after the apps; `ctx.optionalApp` reaches those.
 */
export interface AdminEndpoint {
  /** Handlers by path. A path that ends in `/` also takes everything below it. */
  readonly routes: Readonly<Record<string, AdminHandler>>;
}

/** `config_loaders.*`: fetches the config that `admin.config.load` asks for. Main thread only. */
export interface ConfigLoader {
  /**
   * Undefined leaves the active config as it is. `signal` aborts when that config is replaced, and
   * `identity` is what `admin.identity` manages.
   */
  load(signal: AbortSignal, identity: TlsIdentity | undefined): Promise<Config | undefined>;
}

/** Where the admin API listens unless a config says otherwise. */
export function defaultAdminAddress(): string {
  return process.env.TSDDY_ADMIN || process.env.CADDY_ADMIN || 'localhost:2019';
}
