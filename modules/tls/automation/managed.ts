import { IssuerError, messageOf } from '../../../sdk/index.ts';
import { whileLocked } from '../stored-text.ts';
import { Draft } from './draft.ts';
import { issuersFor, order, type Obtained } from './order.ts';
import { isLocal, track, type Policy } from './policy.ts';
import { loadNewest, lockOf, type Held } from './store.ts';
import { Advice, renewalTime, retryDelay } from './timing.ts';

const LOOK_INTERVAL_MS = 2000;
/** A reload may have mended what went wrong, but a stream of them must not flood the CA. */
const PAUSE_AFTER_RELOAD_MS = 60_000;
const LONGEST_STORE_PAUSE_MS = 60_000;

/** Hears what happens to managed certificates. */
export interface Observer {
  /** It has another certificate now. */
  replaced(managed: Managed): void;
  /** Some work has ended, so `dueAt` may have changed. */
  settled(managed: Managed): void;
}

/** One name's certificate, and where its renewal stands. It outlives reloads. */
export class Managed {
  readonly name: string;
  policy: Policy;
  held?: Held;
  failures = 0;
  lastError?: string;
  /** Whether the storage has been looked at. */
  isRead = false;

  readonly #observer: Observer;
  readonly #holds = new Map<string, number>();
  #draft = new Draft();
  /** One that came from the CA with a date in the future: the clock is behind, and another would too. */
  #issuedAhead?: Held;
  /** The certificate that is held, while the storage has not taken it. */
  #unstored?: Obtained & { failures: number; retryAt: number };
  #advice = new Advice();
  /** Why the certificate must go before its time. */
  #condemned?: 'revoked' | 'asked';
  #notBefore = 0;
  /** Until then, every failure is the storage's, and no CA has been asked. */
  #wasEverRead = false;
  #lastFailure = 0;
  #lastLook = 0;
  #lastOrder = 0;
  #hastyOrders = 0;
  #abort = new AbortController();
  #reading?: Promise<void>;
  #work?: Promise<void>;

  constructor(name: string, policy: Policy, observer: Observer) {
    this.name = name;
    this.policy = policy;
    this.#observer = observer;
  }

  get issuer() {
    return this.policy.issuers.find(({ storageKey }) => storageKey === this.held?.issuer);
  }

  /** When the next order will be placed. */
  get orderAt(): number {
    // A pause that began before the clock was put back would last for as long as it had been ahead.
    const isVoid = Math.max(this.#lastOrder, this.#lastFailure) > Date.now();
    return Math.max(isVoid ? 0 : this.#notBefore, this.#renewAt);
  }

  /** When `tend` has something to do. */
  get dueAt(): number {
    if (!this.isRead) return this.failures > 0 ? this.#notBefore : 0;
    return Math.min(this.orderAt, this.#askAt, this.#storeAt);
  }

  get #storeAt(): number {
    return this.#unstored?.retryAt ?? Infinity;
  }

  get #askAt(): number {
    return this.issuer?.renewalWindow ? this.#advice.askAt : Infinity;
  }

  get #renewAt(): number {
    if (!this.held || this.#condemned) return 0;
    if (this.held.certificate.isFromFuture && this.held !== this.#issuedAhead) return 0;
    const { renewal_window_ratio: ratio } = this.policy.config;
    return Math.min(renewalTime(this.held.certificate, ratio), this.#advice.renewAt);
  }

  /** Goes on under a new config. If that changes how to get certificates, past failures are void. */
  adopt(policy: Policy): void {
    if (policy.storage !== this.policy.storage) this.isRead = false;
    if (policy.fingerprint !== this.policy.fingerprint) {
      this.cancel();
      this.#holds.clear();
      this.#draft = new Draft();
      this.#forgetFailures();
    }
    this.policy = policy;
    if (this.failures > 0) this.#shortenPause(PAUSE_AFTER_RELOAD_MS);
  }

  /** For when a client finds no certificate: a pause that spares no remote CA need not be long. */
  hurry(): void {
    if (this.failures === 0 || (this.#wasEverRead && !isLocal(this.policy))) return;
    this.#shortenPause(LOOK_INTERVAL_MS);
    this.#observer.settled(this);
  }

  /** Gives up the work in progress. */
  cancel(): void {
    this.#abort.abort();
    this.#abort = new AbortController();
  }

  /** Makes the next `tend` replace the certificate. */
  condemn(reason: 'revoked' | 'asked'): void {
    // The draft may have the key of the revoked certificate.
    if (reason === 'revoked') {
      this.#draft = new Draft();
      this.#unstored = undefined;
    }
    if (this.#condemned !== 'revoked') this.#condemned = reason;
    this.#notBefore = 0;
  }

  /** Takes the certificate from storage, once. Never rejects. */
  read(): Promise<void> {
    if (this.isRead || this.dueAt > Date.now()) return Promise.resolve();
    return (this.#reading ??= this.#run(async (policy) => {
      const isStored = await this.#load(policy);
      // A storage that is new to the name has to get a certificate too.
      if (this.held && !isStored && !this.#unstored) this.#condemned ??= 'asked';
      if (!this.#wasEverRead) this.#forgetFailures();
      this.isRead = this.#wasEverRead = true;
    }).finally(() => (this.#reading = undefined)));
  }

  /** Like `read`, but looks again now and then, since another server may have had more luck. */
  async look(): Promise<void> {
    if (!this.isRead || Date.now() - this.#lastLook < LOOK_INTERVAL_MS) return this.read();
    // The attempts report a storage that fails.
    await this.#load(this.policy).catch(() => undefined);
    this.#observer.settled(this);
  }

  /** Does what is due, or joins the work in progress. Never rejects. */
  tend(): Promise<void> {
    return (this.#work ??= this.#run(async (policy, signal) => {
      await this.read();
      if (!this.isRead) return;
      if (this.#storeAt <= Date.now()) await this.#storeAgain(policy, signal);
      if (this.#askAt <= Date.now() && this.orderAt > Date.now()) await this.#ask(policy, signal);
      if (this.orderAt > Date.now()) return;
      await whileLocked(policy.storage, lockOf(this.name), signal, () =>
        this.#renew(policy, signal),
      );
    }).finally(() => {
      this.#work = undefined;
      this.#observer.settled(this);
    }));
  }

  #run(work: (policy: Policy, signal: AbortSignal) => Promise<void>): Promise<void> {
    const { policy } = this;
    const { signal } = this.#abort;
    const done = work(policy, signal).catch((error: unknown) => {
      if (!signal.aborted) this.#fail(error);
    });
    return track(policy, done);
  }

  async #ask({ storage, services }: Policy, signal: AbortSignal): Promise<void> {
    const leaf = this.held?.certificate.parse();
    const advice = this.#advice;
    try {
      advice.take(leaf && (await this.issuer?.renewalWindow?.(leaf, { storage, signal })));
    } catch (error) {
      signal.throwIfAborted();
      advice.postpone(error instanceof IssuerError ? error.retryAfter : undefined);
      services.log.warn('the CA gave no renewal window', { identifier: this.name, error });
    }
  }

  async #renew(policy: Policy, signal: AbortSignal): Promise<void> {
    // Another server may have done it while this one waited for the lock.
    await this.#load(policy);
    if (this.#renewAt > Date.now()) return;
    const { name, held: previous, failures } = this;
    if (previous?.certificate.isFromFuture) {
      const about = { identifier: name, valid_from: new Date(previous.certificate.notBefore) };
      policy.services.log.warn('the stored certificate is not yet valid, and is replaced', about);
    }
    const revoked = this.#condemned === 'revoked';
    const obtained = await order({
      name,
      policy,
      previous,
      revoked,
      failures,
      holds: this.#holds,
      draft: this.#draft,
      signal,
    });
    const { held } = obtained;
    const failure = await obtained.store(policy).catch((error: unknown) => ({ error }));
    this.#take(held);
    if (failure) {
      this.#unstored = { ...obtained, failures: 0, retryAt: 0 };
      this.#postponeStore(failure.error);
    }
    if (held.certificate.isFromFuture) {
      this.#issuedAhead = this.held;
      const message = "the new certificate is not yet valid; check this machine's clock";
      policy.services.log.warn(message, {
        identifier: name,
        valid_from: new Date(held.certificate.notBefore),
      });
    }
    // A CA whose certificates are due as soon as they are issued must not be asked in a tight loop.
    const { lifetime } = held.certificate;
    const now = Date.now();
    this.#hastyOrders = Math.abs(now - this.#lastOrder) < lifetime / 20 ? this.#hastyOrders + 1 : 0;
    this.#notBefore = now + (this.#hastyOrders ? retryDelay(this.#hastyOrders, lifetime) : 500);
    this.#lastOrder = now;
    this.#lastFailure = 0;
  }

  async #storeAgain(policy: Policy, signal: AbortSignal): Promise<void> {
    await whileLocked(policy.storage, lockOf(this.name), signal, async () => {
      // Another server may have stored a later one meanwhile.
      await this.#load(policy);
      await this.#unstored?.store(policy);
      this.#unstored = undefined;
    }).catch((error: unknown) => {
      signal.throwIfAborted();
      this.#postponeStore(error);
    });
  }

  #postponeStore(error: unknown): void {
    const unstored = this.#unstored;
    if (!unstored) return;
    const pause = Math.min(1000 * 2 ** unstored.failures++, LONGEST_STORE_PAUSE_MS);
    unstored.retryAt = Date.now() + pause;
    this.policy.services.log.error('the new certificate is served, but could not be stored', {
      identifier: this.name,
      error,
      next_attempt: new Date(unstored.retryAt).toISOString(),
    });
  }

  /** One that could not be stored gives way only to a later one. */
  #prefers({ certificate }: Held): boolean {
    const own = this.held?.certificate;
    if (!own?.isCurrent) return true;
    return certificate.isCurrent && (!this.#unstored || certificate.notBefore > own.notBefore);
  }

  /** Tells whether the storage has a certificate. */
  async #load(policy: Policy): Promise<boolean> {
    this.#lastLook = Date.now();
    const stored = await loadNewest(this.name, policy, this.held);
    if (stored && this.#prefers(stored)) this.#take(stored);
    return stored !== undefined;
  }

  #take(held: Held): void {
    const isNew = held.certificate.chain !== this.held?.certificate.chain;
    if (isNew) {
      this.held = held;
      this.#advice = new Advice();
      this.#draft = new Draft();
      this.#condemned = this.#unstored = undefined;
      this.#observer.replaced(this);
    }
    if (isNew || (this.failures > 0 && this.#renewAt > Date.now())) this.#forgetFailures();
  }

  #forgetFailures(): void {
    this.lastError = undefined;
    this.failures = this.#notBefore = 0;
  }

  /** When the first issuer may be asked again, by what they have said. */
  get #firstFree(): number {
    const holds = issuersFor(this.name, this.policy).map(
      ({ storageKey }) => this.#holds.get(storageKey) ?? 0,
    );
    return holds.length && Math.min(...holds);
  }

  #shortenPause(pause: number): void {
    this.#notBefore = Math.min(
      this.#notBefore,
      Math.max(this.#lastFailure + pause, this.#firstFree),
    );
  }

  #fail(error: unknown): void {
    const { name, policy, held } = this;
    const issuers = issuersFor(name, policy).map(({ storageKey }) => storageKey);
    const delay = retryDelay(++this.failures, held?.certificate.lifetime);
    this.#lastFailure = Date.now();
    this.#lastOrder = Math.min(this.#lastOrder, this.#lastFailure);
    this.#notBefore = Math.max(this.#lastFailure + delay, this.#firstFree);
    this.lastError = messageOf(error);
    const about = { identifier: name, renewal: !!held, issuers, error: this.lastError };
    const next = { attempt: this.failures, next_attempt: new Date(this.#notBefore).toISOString() };
    policy.services.log.error('could not get certificate', { ...about, ...next });
    void policy.services.events.emit('cert_failed', about);
  }
}
