// Signed requests, on acme-client: it makes the JWS, the binding and the nonces. Its own transport
// has no deadline and loses the CA's problem documents, so the SDK's client takes that place.
// The library is large: reach this file only through `Ca.open`.
import { sign, type KeyObject, type X509Certificate } from 'node:crypto';
import acme from 'acme-client';
import { IssuerError } from '../../../../../sdk/index.ts';
import {
  withRetries,
  type HttpAnswer,
  type HttpClient,
  type RetryOptions,
} from '../../../../../sdk/net/index.ts';
import { accepted, RETRIES } from './ca.ts';
import type { Directory } from './resources.ts';

/** The credentials of an external account binding. */
export interface Binding {
  readonly keyId: string;
  /** In base64url. */
  readonly macKey: string;
}

/** Who signs a request: an account by its URL, or without one a bare key. */
export interface Signer {
  readonly key: KeyObject;
  readonly url?: string;
  /** For a key that is about to be registered. */
  readonly binding?: Binding;
}

/** The two layers under acme-client's `Client`, which its typings leave out. */
interface Layers {
  readonly http: {
    maxBadNonceRetries: number;
    request(url: string, method: string, options?: { data?: object }): Promise<object>;
    getDirectory(): Promise<Directory>;
    getNonce(): Promise<string>;
    prepareSignedBody(alg: string, ...request: unknown[]): { protected: string; payload: string };
    createSignedBody(...request: unknown[]): object;
  };
  readonly api: {
    apiRequest(url: string): Promise<unknown>;
    apiResourceRequest(name: string, payload: object, statuses: [], how: object): Promise<unknown>;
    createAccount(account: object): Promise<unknown>;
    createOrder(order: object): Promise<unknown>;
    completeChallenge(url: string, payload: object): Promise<unknown>;
    finalizeOrder(url: string, payload: object): Promise<unknown>;
    revokeCert(payload: object): Promise<unknown>;
  };
}

const BAD_NONCE_RETRIES = 10;
/** step-ca validates, and signs, before it answers, and itself gives a silent port 30 s. */
const POST_TIMEOUT = 60_000;

function parsed({ text }: HttpAnswer): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/**
 * The requests of one signer, such as those of one order. They go one after another. Each gives the
 * CA's answer, or throws a `Refusal` or another `IssuerError`.
 */
export class Session {
  readonly directory: Directory;
  readonly signer: Signer;
  readonly #signal: AbortSignal;
  readonly #api: Layers['api'];
  /** The answer to the library's latest request. */
  #answer?: HttpAnswer;
  #nonce?: string;

  constructor(client: HttpClient, directory: Directory, signer: Signer, signal: AbortSignal) {
    this.directory = directory;
    this.signer = signer;
    this.#signal = signal;
    const { key, url, binding } = signer;
    // The version is pinned, and the tests against real CAs pass through all of `Layers`.
    const { http, api } = new acme.Client({
      directoryUrl: '',
      accountKey: key.export({ type: 'pkcs8', format: 'pem' }),
      accountUrl: url,
      externalAccountBinding: binding && { kid: binding.keyId, hmacKey: binding.macKey },
    }) as unknown as Layers;
    this.#api = api;

    http.maxBadNonceRetries = BAD_NONCE_RETRIES;
    http.getDirectory = async () => directory;
    http.request = async (target, method, { data } = {}) => {
      this.#answer = this.#nonce = undefined;
      const headers = { 'content-type': 'application/jose+json' };
      const post = data && { headers, body: JSON.stringify(data), timeout: POST_TIMEOUT };
      const answer = await client.request(target, {
        ...post,
        method: method.toUpperCase(),
        signal,
      });
      this.#answer = answer;
      this.#nonce = answer.headers['replay-nonce'];
      return { status: answer.status, headers: answer.headers, data: parsed(answer) };
    };
    // Every answer brings the next nonce, while the library would ask for each.
    const askForNonce = http.getNonce.bind(http);
    http.getNonce = async () => this.#nonce ?? askForNonce();
    // The library knows RSA and ECDSA only.
    if (key.asymmetricKeyType === 'ed25519') {
      http.createSignedBody = (...request) => {
        const jws = http.prepareSignedBody('EdDSA', ...request);
        const signature = sign(null, Buffer.from(`${jws.protected}.${jws.payload}`), key);
        return { ...jws, signature: signature.toString('base64url') };
      };
    }
  }

  /** Gives the same account again for the same key. */
  createAccount(account: object): Promise<HttpAnswer> {
    return this.#call(this.directory.newAccount, () => this.#api.createAccount({ ...account }));
  }

  createOrder(order: object): Promise<HttpAnswer> {
    return this.#call(this.directory.newOrder, () => this.#api.createOrder(order));
  }

  /** Reads an order, an authorization or a certificate. */
  read(url: string, retries = RETRIES.retries ?? 0): Promise<HttpAnswer> {
    // Let's Encrypt reads from replicas, which may not know yet what it has just made.
    let misses = 0;
    const isBusy = ({ status }: HttpAnswer) => status === 404 && ++misses <= Math.ceil(retries / 2);
    return this.#call(url, () => this.#api.apiRequest(url), { ...RETRIES, retries, isBusy });
  }

  completeChallenge(url: string): Promise<HttpAnswer> {
    return this.#call(url, () => this.#api.completeChallenge(url, {}));
  }

  /** Repeated only where the CA cannot have acted on it. */
  finalize(url: string, csr: Uint8Array): Promise<HttpAnswer> {
    const payload = { csr: Buffer.from(csr).toString('base64url') };
    const retry = { ...RETRIES, idempotent: false };
    return this.#call(url, () => this.#api.finalizeOrder(url, payload), retry);
  }

  async revoke(certificate: X509Certificate, reason: number): Promise<HttpAnswer> {
    const { revokeCert: url } = this.directory;
    if (!url) throw new IssuerError('the CA offers no revocation');
    const payload = { certificate: certificate.raw.toString('base64url'), reason };
    return this.#call(url, () =>
      this.signer.url
        ? this.#api.revokeCert(payload)
        : this.#api.apiResourceRequest('revokeCert', payload, [], { includeJwsKid: false }),
    );
  }

  /** Each attempt is signed anew, with another nonce. */
  #call(url: string, send: () => Promise<unknown>, retry: RetryOptions = RETRIES) {
    const attempt = async () => {
      this.#answer = undefined;
      const failure = await send().then(
        () => undefined,
        (error: unknown) => error,
      );
      return this.#outcome(failure);
    };
    return accepted(url, withRetries(attempt, { ...retry, signal: this.#signal }));
  }

  /** The library's error for a refusal has its text only, so the answer stands in for it. */
  #outcome(failure: unknown): HttpAnswer {
    const answer = this.#answer;
    // After a success, the failure is that it lacked a nonce or had a status that the RFC does not give.
    if (!answer || (failure && answer.status < 300 && answer.text === '')) throw failure;
    return answer;
  }
}
