import { promisify } from 'node:util';
import zlib from 'node:zlib';
import { messageOf } from '../errors.ts';
import { httpClient, type HttpAnswer } from '../net/http-client.ts';
import { RequestError } from '../net/request-error.ts';
import { isIdempotent, withRetries } from '../net/retry.ts';

/** A request to a `WebApi`. */
export interface WebApiRequest {
  readonly method?: string;
  readonly headers?: Readonly<Record<string, string>>;
  readonly body?: string;
  readonly signal?: AbortSignal;
  /** The service may safely act on it twice, as it may on GET, PUT and DELETE without this. */
  readonly idempotent?: boolean;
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
  /** How often to repeat a request that has failed in a way that may pass. 4 unless given. */
  readonly retries?: number;
  /** Tells a busy service where the statuses 429, 502, 503 and 504 do not. */
  readonly isBusy?: (answer: WebApiAnswer) => boolean;
}

/** The HTTP API of a hosted service. */
export interface WebApi {
  /**
   * Waits out rate limits of up to a minute, and repeats an idempotent request after a 500 or a lost
   * connection too. It follows no redirect. Any status is an answer, of up to 32 MiB.
   */
  call(url: string, request?: WebApiRequest): Promise<WebApiAnswer>;
  /** The JSON of an answer; an error if it is something else. */
  json<T>(answer: WebApiAnswer): T;
  /** An error to throw, which names the service and holds no secret. */
  error(message: string): Error;
}

const LARGEST_ANSWER = 32 << 20;
const client = httpClient({ maxBytes: LARGEST_ANSWER, headers: { accept: '*/*' } });

/** None is asked for, but a caller may ask, and some hosts pack an answer unasked. */
function unpackerOf(coding = '') {
  if (/^((x-)?gzip|deflate)$/i.test(coding)) return promisify(zlib.unzip);
  if (/^br$/i.test(coding)) return promisify(zlib.brotliDecompress);
  return /^zstd$/i.test(coding) ? promisify(zlib.zstdDecompress) : undefined;
}

/** Without a byte order mark, which is no JSON. */
const textOf = (body: Uint8Array) => new TextDecoder().decode(body);

/** A client for a service that is called with credentials, as most DNS hosts are. */
export function webApi({ name, secrets, retries = 4, isBusy }: WebApiOptions): WebApi {
  function error(message: string): Error {
    const forms = secrets.flatMap((secret) => (secret ? [secret, encodeURIComponent(secret)] : []));
    const safe = forms.reduce((text, form) => text.replaceAll(form, '[redacted]'), message);
    return new Error(`${name}: ${safe.slice(0, 1000)}`);
  }

  async function attempt(url: string, request: WebApiRequest): Promise<HttpAnswer> {
    const type = request.body === undefined ? undefined : 'text/plain;charset=UTF-8';
    const answer = await client.request(url, {
      ...request,
      headers: { 'content-type': type, ...request.headers },
    });
    const unpack = answer.body.length > 0 && unpackerOf(answer.headers['content-encoding']);
    const body = unpack
      ? await unpack(answer.body, { maxOutputLength: LARGEST_ANSWER }).catch((cause: unknown) => {
          throw new Error(`its answer cannot be unpacked: ${messageOf(cause)}`);
        })
      : answer.body;
    return { status: answer.status, headers: answer.headers, body, text: textOf(body) };
  }

  return {
    error,
    async call(url, request = {}) {
      const method = request.method?.toUpperCase() ?? 'GET';
      try {
        const { status, headers, text } = await withRetries(
          () => attempt(url, { ...request, method }),
          {
            retries,
            idempotent: request.idempotent ?? isIdempotent(method),
            isBusy: (answer) =>
              [502, 503, 504].includes(answer.status) || Boolean(isBusy?.(answer)),
            signal: request.signal,
          },
        );
        return { status, headers, text };
      } catch (failure) {
        request.signal?.throwIfAborted();
        const reason = failure instanceof RequestError ? failure.reason : messageOf(failure);
        throw error(`cannot reach the API: ${reason}`);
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
