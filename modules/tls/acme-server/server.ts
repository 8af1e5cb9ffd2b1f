import type { Storage } from '../../../sdk/index.ts';
import { accountAt, changeKey, newAccount, updateAccount } from './accounts.ts';
import { updateAuthorization, updateChallenge } from './authorizations.ts';
import type { AccountCall, Call, Settings } from './call.ts';
import { finalize, readCertificate, revoke } from './certificates.ts';
import { AcmeProblem, malformed, notFound, type AcmeAnswer, type AcmeRequest } from './messages.ts';
import { Nonces } from './nonces.ts';
import { hasExpired, listOrders, newOrder, readOrder } from './orders.ts';
import { Records } from './records.ts';
import { checkSignature, openEnvelope, parseFields, publicKeyOf } from './signed-request.ts';

type Endpoint<Caller = Call> = (call: Caller, ...parts: string[]) => Promise<AcmeAnswer>;

const forAccounts =
  (endpoint: Endpoint<AccountCall>): Endpoint =>
  ({ account, ...call }, ...parts) => {
    if (!account) throw malformed('this request needs a kid in its header, not a jwk');
    return endpoint({ ...call, account }, ...parts);
  };

/** What takes a signed POST, by its path. */
const ENDPOINTS: readonly (readonly [RegExp, Endpoint])[] = [
  [/^new-account$/, newAccount],
  [/^account\/(\w{32})$/, forAccounts(updateAccount)],
  [/^account\/(\w{32})\/orders$/, forAccounts(listOrders)],
  [/^key-change$/, forAccounts(changeKey)],
  [/^new-order$/, forAccounts(newOrder)],
  [/^order\/(\w{32})$/, forAccounts(readOrder)],
  [/^order\/(\w{32})\/finalize$/, forAccounts(finalize)],
  [/^authz\/(\w{32})\/(\d+)$/, forAccounts(updateAuthorization)],
  [/^challenge\/(\w{32})\/(\d+)\/([\w-]+)$/, forAccounts(updateChallenge)],
  [/^certificate\/(\w+)$/, forAccounts(readCertificate)],
  [/^revoke-cert$/, revoke],
];

const directoryAt = (base: string) => ({
  newNonce: `${base}/new-nonce`,
  newAccount: `${base}/new-account`,
  newOrder: `${base}/new-order`,
  revokeCert: `${base}/revoke-cert`,
  keyChange: `${base}/key-change`,
});

/** An ACME server (RFC 8555) for one CA. All that it remembers is in the storage. */
export class AcmeServer {
  readonly #settings: Settings;
  readonly #records: Records;
  readonly #nonces: Nonces;

  constructor(settings: Settings, storage: Storage) {
    this.#settings = settings;
    this.#records = new Records(storage, settings.authority.id);
    this.#nonces = new Nonces(this.#records);
  }

  async answer(request: AcmeRequest): Promise<AcmeAnswer> {
    const answer = await this.#route(request).catch((error: unknown) => {
      if (error instanceof AcmeProblem) return error.answer();
      this.#settings.log.error('cannot answer an ACME request', { path: request.path, error });
      return new AcmeProblem('serverInternal', "the server's log has the cause", 500).answer();
    });
    const Link = [answer.headers?.Link ?? [], `<${request.base}/directory>;rel="index"`].flat();
    const headers = {
      'Content-Type': 'application/json',
      'Cache-Control': 'no-store',
      ...answer.headers,
      Link,
    };
    return { ...answer, headers: { ...headers, 'Replay-Nonce': await this.#nonces.create() } };
  }

  /** Removes used nonces, orders and certificates that have expired. */
  async sweep(signal: AbortSignal): Promise<void> {
    await this.#nonces.sweep();
    for (const folder of ['orders', 'certificates'] as const) {
      for (const id of await this.#records.list(folder)) {
        if (signal.aborted) return;
        const record = await this.#records.load(folder, id);
        if (record && hasExpired(record)) await this.#records.delete(folder, id);
      }
    }
  }

  async #route(request: AcmeRequest): Promise<AcmeAnswer> {
    const { method, path, base } = request;
    const reads = method === 'GET' || method === 'HEAD';
    const isOpen = path === 'directory' || path === 'new-nonce';
    if (isOpen && (reads || method === 'POST')) {
      if (!reads) await this.#verify(request);
      return path === 'directory'
        ? { status: 200, body: directoryAt(base) }
        : { status: method === 'HEAD' ? 200 : 204 };
    }
    const [pattern, endpoint] = ENDPOINTS.find(([each]) => each.test(path)) ?? [];
    if (!endpoint && !isOpen) throw notFound();
    if (!endpoint || method !== 'POST') {
      return malformed('the method is not allowed', 405).answer({
        Allow: isOpen ? 'GET, HEAD, POST' : 'POST',
      });
    }
    return endpoint(await this.#verify(request), ...(pattern?.exec(path)?.slice(1) ?? []));
  }

  async #verify({ contentType, body, base, path }: AcmeRequest): Promise<Call> {
    if (!/^application\/jose\+json\s*(;|$)/i.test(contentType))
      throw malformed('the Content-Type must be application/jose+json', 415);
    const envelope = openEnvelope(parseFields(body, 'the body'), `${base}/${path}`);
    const { header, payload } = envelope;
    const account = 'kid' in header ? await accountAt(header.kid, this.#records) : undefined;
    const key = publicKeyOf(account?.jwk ?? header.jwk);
    checkSignature(envelope, key);
    if (!(await this.#nonces.use(header.nonce)))
      throw new AcmeProblem('badNonce', 'the nonce is unknown, old or used');
    return { ...this.#settings, records: this.#records, base, payload, key, account };
  }
}
