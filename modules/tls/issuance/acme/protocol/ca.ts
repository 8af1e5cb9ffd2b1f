import { IssuerError } from '../../../../../sdk/index.ts';
import {
  RequestError,
  type HttpAnswer,
  type HttpClient,
  type RetryOptions,
} from '../../../../../sdk/net/index.ts';
import { jsonOf, Refusal } from './problem.ts';
import type { Directory } from './resources.ts';
import type { Session, Signer } from './session.ts';

const DIRECTORY_LIFETIME = 60_000;

/** Any request of ACME but the one that finalizes an order may be made twice. */
export const RETRIES: RetryOptions = { retries: 3, idempotent: true };

/** The answer of a request to `url`, if it is a success. */
export async function accepted(url: string, request: Promise<HttpAnswer>): Promise<HttpAnswer> {
  const answer = await request.catch((cause: unknown) => {
    if (!(cause instanceof RequestError)) throw cause;
    throw new IssuerError(`cannot reach ${url}: ${cause.reason}`, { cause });
  });
  if (answer.status >= 300) throw new Refusal(url, answer);
  return answer;
}

/** An ACME server, and what can be read there without an account. */
export class Ca {
  /** Of its directory. */
  readonly url: string;
  readonly #client: HttpClient;
  /** Saves a request for each certificate, when many are looked after at once. */
  #recent?: { readonly directory: Directory; readonly until: number };

  constructor(url: string, client: HttpClient) {
    this.url = url;
    this.#client = client;
  }

  get(url: string, signal: AbortSignal): Promise<HttpAnswer> {
    return accepted(url, this.#client.request(url, { ...RETRIES, redirects: 10, signal }));
  }

  async directory(signal: AbortSignal): Promise<Directory> {
    if (this.#recent && this.#recent.until > performance.now()) return this.#recent.directory;
    const directory = jsonOf<Partial<Directory>>(await this.get(this.url, signal));
    const { newNonce, newAccount, newOrder } = directory;
    if (!newNonce || !newAccount || !newOrder) {
      throw new IssuerError(`${this.url} is not an ACME directory`);
    }
    const checked = { ...directory, newNonce, newAccount, newOrder };
    this.#recent = { directory: checked, until: performance.now() + DIRECTORY_LIFETIME };
    return checked;
  }

  /** Begins to make signed requests. Nothing else loads acme-client, which is large. */
  async open(signer: Signer, signal: AbortSignal): Promise<Session> {
    const directory = await this.directory(signal);
    const { Session } = await import('./session.ts');
    return new Session(this.#client, directory, signer, signal);
  }
}
