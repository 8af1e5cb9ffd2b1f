import type { KeyObject } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { IssuerError, parseRetryAfter, type WebApiAnswer } from '../../../../../sdk/index.ts';
import { jwkOf, signJws } from './jws.ts';
import { jsonOf, Refusal } from './problem.ts';
import type { Directory } from './resources.ts';
import type { Transport } from './transport.ts';

/** Who signs a request: an account by its URL, or without one a bare key. */
export interface Signer {
  readonly key: KeyObject;
  readonly url?: string;
}

/** The way to a CA, which all conversations with it share. */
export interface Endpoint {
  readonly transport: Transport;
  /** Of its directory. */
  readonly url: string;
  /** Saves a request for each certificate, when many are looked after at once. */
  recent?: { readonly directory: Directory; readonly until: number };
}

const DIRECTORY_LIFETIME = 60_000;
const NONCE_TRIES = 10;
const SERVER_ERROR_TRIES = 3;
const LONGEST_POLL = 5 * 60_000;

/** A conversation with a CA, such as one order. Its requests go one after another. */
export class AcmeClient {
  readonly #endpoint: Endpoint;
  readonly #signal: AbortSignal;
  #nonce?: string;

  constructor(endpoint: Endpoint, signal: AbortSignal) {
    this.#endpoint = endpoint;
    this.#signal = signal;
  }

  async directory(): Promise<Directory> {
    const { url, recent } = this.#endpoint;
    if (recent && recent.until > Date.now()) return recent.directory;
    const directory = jsonOf<Directory | null>(await this.get(url));
    if (!directory?.newOrder) throw new IssuerError(`${url} is not an ACME directory`);
    this.#endpoint.recent = { directory, until: Date.now() + DIRECTORY_LIFETIME };
    return directory;
  }

  async get(url: string, method: 'GET' | 'HEAD' = 'GET'): Promise<WebApiAnswer> {
    const answer = await this.#endpoint.transport.request(method, url, this.#signal);
    if (answer.status >= 300) throw new Refusal(url, answer);
    return answer;
  }

  /** Without a payload, this reads what is at `url`. */
  async post(url: string, { key, url: kid }: Signer, payload?: object): Promise<WebApiAnswer> {
    for (let tries = 1; ; tries++) {
      const nonce = this.#nonce ?? (await this.#newNonce());
      const jws = signJws(key, { nonce, url, ...(kid ? { kid } : { jwk: jwkOf(key) }) }, payload);
      const answer = await this.#endpoint.transport.request('POST', url, this.#signal, jws);
      this.#nonce = answer.headers['replay-nonce'];
      if (answer.status < 300) return answer;
      const refusal = new Refusal(url, answer);
      if (refusal.kind === 'badNonce' && tries < NONCE_TRIES) continue;
      if (answer.status < 500 || refusal.retryAfter || tries >= SERVER_ERROR_TRIES) throw refusal;
      await sleep(500 * tries, undefined, { signal: this.#signal });
    }
  }

  /** Reads an order or an authorization until the CA has done working on it. */
  async poll<T extends { status: string }>(url: string, signer: Signer): Promise<T> {
    const end = Date.now() + LONGEST_POLL;
    for (let pause = 100; ; pause = Math.min(pause * 2, 5000)) {
      const answer = await this.post(url, signer);
      const resource = jsonOf<T>(answer);
      if (resource.status !== 'pending' && resource.status !== 'processing') return resource;
      if (Date.now() > end)
        throw new IssuerError(`${url} is still ${resource.status} after 5 minutes`);
      const asked = Math.min(parseRetryAfter(answer.headers['retry-after']) ?? 0, 60_000);
      await sleep(Math.max(pause, asked), undefined, { signal: this.#signal });
    }
  }

  async #newNonce(): Promise<string | undefined> {
    const { newNonce } = await this.directory();
    return (await this.get(newNonce, 'HEAD')).headers['replay-nonce'];
  }
}
