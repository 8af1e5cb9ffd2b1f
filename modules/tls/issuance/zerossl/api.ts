import { IssuerError } from '../../../../sdk/index.ts';
import { httpClient, RequestError, type HttpAnswer } from '../../../../sdk/net/index.ts';
import { retryTimeOf } from '../acme/protocol/problem.ts';

export const ZEROSSL_API = 'https://api.zerossl.com';

/** The codes of its reference that stand for a fault or a delay on ZeroSSL's own side. */
const PASSING_ERRORS = [111, 2822, 2826, 2832, 2834, 2860, 2906];

/** Most failures come with the status 200. */
interface Outcome {
  readonly error?: { readonly code?: number; readonly type?: string; readonly details?: object };
}

/** A call that ZeroSSL has answered with an error. */
export class ZeroSslError extends IssuerError {
  /** Such as `certificate_not_found`. */
  readonly type: string;

  constructor(message: string, type: string, answer: HttpAnswer) {
    super(message, { retryAfter: retryTimeOf(answer) });
    this.type = type;
  }
}

function outcomeOf({ text }: HttpAnswer): Outcome | undefined {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Makes a function that calls ZeroSSL's API: with a form it posts, and without one it reads. */
export function zeroSslApi(url: string, key?: string) {
  const client = httpClient({ timeout: 120_000, retries: 4 });
  const query = key ? `?access_key=${encodeURIComponent(key)}` : '';
  return async <Result>(
    path: string,
    signal: AbortSignal,
    form?: Record<string, string>,
  ): Promise<Result> => {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const post = form && { method: 'POST', headers, body: String(new URLSearchParams(form)) };
    // A second draft would count against the account's quota.
    const idempotent = path !== '/certificates';
    const isBusy = (answer: HttpAnswer) =>
      idempotent && PASSING_ERRORS.includes(outcomeOf(answer)?.error?.code ?? 0);
    const answer = await client
      .request(url.replace(/\/$/, '') + path + query, { ...post, idempotent, isBusy, signal })
      .catch((cause: unknown) => {
        if (!(cause instanceof RequestError)) throw cause;
        throw new IssuerError(`ZeroSSL: cannot reach ${cause.message}`, { cause });
      });
    const outcome = outcomeOf(answer);
    // The API is trusted to keep to the shapes of its reference.
    if (outcome && answer.status < 300 && !outcome.error) return outcome as Result;
    const { type = `status ${answer.status}`, details } = outcome?.error ?? {};
    const message = `ZeroSSL: ${path} failed: ${type}${details ? ` ${JSON.stringify(details)}` : ''}`;
    const safe = key ? message.replaceAll(key, '[redacted]') : message;
    throw new ZeroSslError(safe.slice(0, 1000), type, answer);
  };
}
