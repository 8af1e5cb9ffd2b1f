import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from 'tsddy/sdk';
import {
  httpClient,
  RequestError,
  type HttpAnswer,
  type HttpClient,
  type HttpClientOptions,
  type HttpClientRequest,
} from 'tsddy/sdk/net';

export interface ClientSettings extends Pick<HttpClientOptions, 'tls' | 'timeout'> {
  readonly addresses: readonly string[];
  readonly retries: number;
  readonly namespace: string | undefined;
}

/** The parts of Vault's answers that are used here. */
export interface Answer<Data = unknown> {
  readonly status: number;
  /** The time on Vault's clock, rounded down to seconds. */
  readonly now: number;
  readonly errors: readonly string[];
  readonly data?: Data;
  readonly auth?: { readonly client_token: string };
}

export type Method = 'GET' | 'POST' | 'DELETE';

const LARGEST_ANSWER = 64 * 2 ** 20;
const FIRST_PAUSE = 500;
const LONGEST_PAUSE = 5000;

/** Not yet replicated, over its rate limit, a secondary or a standby, sealed, or broken. */
const isUnavailable = (status: number) => [412, 429, 472, 473].includes(status) || status >= 500;

function parse<Data>({ status, headers, text }: HttpAnswer): Answer<Data> {
  const now = Date.parse(headers.date ?? '') || Date.now();
  try {
    const { data, auth, errors = [] } = status === 204 ? {} : JSON.parse(text);
    return { status, now, data: data ?? undefined, auth, errors };
  } catch {
    // A page of some other server must not pass for a success, or for a key that is missing.
    return { status: status < 300 ? 502 : status, now, errors: ["the answer is not Vault's JSON"] };
  }
}

export function refusal(action: string, { status, errors }: Answer): Error {
  const reason = errors
    .join('; ')
    .replace(/^\d+ errors? occurred:/, '')
    .replace(/\s*\n\s*\*?/g, ' ');
  return new Error(`Vault refused to ${action} (${status}): ${reason.trim() || 'no reason given'}`);
}

/** Sends each request to the server that last answered, and to the others when that one does not. */
export class VaultClient {
  /** When no server last answered, by `performance.now()`. */
  lastOutage: number | undefined;
  readonly #settings: ClientSettings;
  readonly #http: HttpClient;
  #addresses: readonly string[];

  constructor(settings: ClientSettings) {
    const { tls, timeout, namespace } = settings;
    const headers = { 'x-vault-request': 'true', 'x-vault-namespace': namespace };
    this.#settings = settings;
    this.#addresses = settings.addresses;
    this.#http = httpClient({ tls, timeout, headers, maxBytes: LARGEST_ANSWER });
  }

  /** `path` is what follows `/v1/`, already escaped. Every request here may safely be sent twice. */
  async send<Data>(
    method: Method,
    path: string,
    {
      token,
      body,
      retries = this.#settings.retries,
    }: { token?: string; body?: object; retries?: number },
  ): Promise<Answer<Data>> {
    const request = { method, headers: { 'x-vault-token': token }, body: JSON.stringify(body) };
    for (let round = 0; ; round++) {
      const failures = [];
      let mayPass = false;
      for (const address of this.#addresses) {
        try {
          const answer = parse<Data>(await this.#exchange(`${address}/v1/${path}`, request));
          if (isUnavailable(answer.status)) {
            throw new Error(`${new URL(address).origin}: ${answer.errors[0] ?? answer.status}`);
          }
          this.#addresses = [address, ...this.#addresses.filter((each) => each !== address)];
          if (round > 0) this.lastOutage = performance.now();
          return answer;
        } catch (error) {
          failures.push(messageOf(error));
          mayPass ||= !(error instanceof RequestError) || error.temporary;
        }
      }
      this.lastOutage = performance.now();
      if (round >= retries || !mayPass) throw new Error(`cannot use Vault: ${failures.join('; ')}`);
      await sleep(Math.min(FIRST_PAUSE * 2 ** round, LONGEST_PAUSE));
    }
  }

  /** A standby may point to the active server. The token follows once, and never out of TLS. */
  async #exchange(url: string, request: HttpClientRequest): Promise<HttpAnswer> {
    const answer = await this.#http.request(url, request);
    const next = answer.status === 307 && URL.parse(answer.headers.location ?? '', url);
    if (!next || (url.startsWith('https:') && next.protocol !== 'https:')) return answer;
    return this.#http.request(next, request);
  }
}
