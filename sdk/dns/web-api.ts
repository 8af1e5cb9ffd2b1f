import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../errors.ts';
import { parseRetryAfter } from '../units.ts';

/** A request to a `WebApi`. */
export interface WebApiRequest {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly signal?: AbortSignal;
}

/** A whole answer of a `WebApi`. Header names are in lower case. */
export interface WebApiAnswer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly text: string;
}

/** Options of `webApi`. */
export interface WebApiOptions {
  /** Begins every error message, such as `Cloudflare`. */
  readonly name: string;
  /** Credentials. They are blanked out of every error. */
  readonly secrets: readonly (string | undefined)[];
  /** How often to repeat a request while the service is busy. 4 unless given. */
  readonly retries?: number;
  /** Tells a busy service where the statuses 429, 502, 503 and 504 do not. */
  readonly isBusy?: (answer: WebApiAnswer) => boolean;
}

/** The HTTP API of a hosted service. */
export interface WebApi {
  /** Waits out rate limits of up to a minute, and follows no redirect. Any status is an answer. */
  call(url: string, request?: WebApiRequest): Promise<WebApiAnswer>;
  /** The JSON of an answer; an error if it is something else. */
  json<T>(answer: WebApiAnswer): T;
  /** An error to throw, which names the service and holds no secret. */
  error(message: string): Error;
}

const TIMEOUT = 30_000;
const LONGEST_WAIT = 60_000;

/** A client for a service that is called with credentials, as most DNS hosts are. */
export function webApi({ name, secrets, retries = 4, isBusy }: WebApiOptions): WebApi {
  function error(message: string): Error {
    const forms = secrets.flatMap((secret) => (secret ? [secret, encodeURIComponent(secret)] : []));
    const safe = forms.reduce((text, form) => text.replaceAll(form, '[redacted]'), message);
    return new Error(`${name}: ${safe.slice(0, 1000)}`);
  }

  async function callOnce(url: string, request: WebApiRequest): Promise<WebApiAnswer> {
    const timeout = AbortSignal.timeout(TIMEOUT);
    const signal = request.signal ? AbortSignal.any([request.signal, timeout]) : timeout;
    try {
      const response = await fetch(url, { ...request, signal, redirect: 'manual' });
      const headers = Object.fromEntries(response.headers);
      return { status: response.status, headers, text: await response.text() };
    } catch (failure) {
      request.signal?.throwIfAborted();
      throw error(`cannot reach the API: ${messageOf(Object(failure).cause ?? failure)}`);
    }
  }

  return {
    error,
    async call(url, request = {}) {
      for (let tries = 0; ; tries++) {
        const answer = await callOnce(url, request);
        const busy = [429, 502, 503, 504].includes(answer.status) || isBusy?.(answer);
        const wait = parseRetryAfter(answer.headers['retry-after']) ?? 250 * 2 ** tries;
        if (!busy || tries >= retries || wait > LONGEST_WAIT) return answer;
        await sleep(wait, undefined, { signal: request.signal });
      }
    },
    json(answer) {
      try {
        return JSON.parse(answer.text);
      } catch {
        throw error(`the API answered with status ${answer.status} and no JSON`);
      }
    },
  };
}
