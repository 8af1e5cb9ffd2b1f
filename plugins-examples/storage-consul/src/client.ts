import { messageOf } from 'tsddy/sdk';
import {
  httpClient,
  withRetries,
  type HttpAnswer,
  type HttpClient,
  type HttpClientOptions,
} from 'tsddy/sdk/net';

export interface ClientSettings extends Pick<
  HttpClientOptions,
  'tls' | 'timeout' | 'socketPath' | 'headers'
> {
  readonly url: string;
}

/** A key of Consul's store, with its value in base64. */
export interface Pair {
  readonly Value: string | null;
  readonly Session?: string;
}

const LARGEST_ANSWER = 64 * 2 ** 20;
/** Together some 8 seconds, which outlasts the election of a new leader. */
const RETRIES = { retries: 6, retryDelay: 250, maxRetryDelay: 2000, idempotent: true };

/** Consul's HTTP API. Every request here may safely be sent twice. */
export class ConsulClient {
  /** When Consul last failed to answer, or came back, by `performance.now()`. */
  lastOutage: number | undefined;
  readonly #url: string;
  readonly #http: HttpClient;

  constructor({ url, ...options }: ClientSettings) {
    this.#url = url;
    this.#http = httpClient({ ...options, maxBytes: LARGEST_ANSWER });
  }

  /** The JSON of the answer, or undefined if there is no such key or session. */
  async send<T>(
    method: string,
    path: string,
    token?: string,
    body?: Uint8Array | string,
  ): Promise<T | undefined> {
    const request = { method, body, headers: { 'x-consul-token': token } };
    let hasFailed = false;
    const attempt = async () => {
      let answer: HttpAnswer | undefined;
      try {
        return (answer = await this.#http.request(`${this.#url}/v1/${path}`, request));
      } finally {
        if (!answer || answer.status >= 500) hasFailed = true;
        if (hasFailed) this.lastOutage = performance.now();
      }
    };
    const { status, text, headers } = await withRetries(attempt, RETRIES).catch(
      (cause: unknown) => {
        throw new Error(`cannot use Consul: ${messageOf(cause)}`, { cause });
      },
    );
    // The 404 of some other server must not pass for a key that is missing.
    if (status === 404 && (headers['x-consul-index'] || path.startsWith('session/')))
      return undefined;
    if (status === 200 && headers['content-type']?.includes('json')) return JSON.parse(text);
    const reason = text.trimStart().startsWith('<') ? "the answer is not Consul's" : text.trim();
    const shown = (token ? reason.replaceAll(token, '…') : reason).slice(0, 300);
    throw new Error(`Consul refused ${method} ${path.replace(/\?.*/, '')} (${status}): ${shown}`);
  }
}

/** The requests of one config: with its token, and with keys below its prefix. */
export interface Consul {
  send<T>(method: string, path: string, body?: Uint8Array | string): Promise<T | undefined>;
  /** The path of a key in the API. */
  pathOf(key: string): string;
  read(key: string): Promise<Pair | undefined>;
}
