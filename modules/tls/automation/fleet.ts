import { timerDelay } from '../../../sdk/index.ts';
import { Lane } from './lane.ts';
import { Managed, type Observer } from './managed.ts';
import { isLocal, type Policy } from './policy.ts';

const READS_AT_ONCE = 8;
/** A local CA works on this thread, while a remote one is mostly waited for. */
const ORDERS_AT_ONCE = { local: 2, remote: 64 };

/** What the active config wants of the fleet. */
export interface Plan {
  /** By key: a name, or for a certificate that is not a site's, a name with a prefix. */
  readonly wanted: ReadonlyMap<string, { readonly name: string; readonly policy: Policy }>;
  /** The most certificates to keep that were obtained on demand. */
  readonly capacity: number;
  readonly checkInterval: number;
  onDemandPolicy(name: string): Policy | undefined;
  /** A certificate has come, or with none given, has gone. */
  changed(managed?: Managed): void;
}

const issuerKeys = ({ issuers }: Policy) => issuers.map(({ storageKey }) => storageKey).join(' ');

/** All managed certificates of the server, and when each gets its turn. It outlives reloads. */
export class Fleet implements Observer {
  plan?: Plan;
  #members = new Map<string, Managed>();
  /** The members that are tended in the background, which those on demand are not. */
  readonly #timers = new Map<Managed, NodeJS.Timeout | undefined>();
  readonly #onDemand = new Set<string>();
  readonly #reads = new Lane<Managed>(READS_AT_ONCE, async (managed) => {
    if (this.#timers.has(managed)) await managed.read();
    this.settled(managed);
  });
  /** One for each CA, so that one that hangs holds up no other. */
  readonly #orders = new Map<string, Lane<Managed>>();

  get members(): Managed[] {
    return [...this.#members.values()];
  }

  get(key: string): Managed | undefined {
    if (this.#onDemand.delete(key)) this.#onDemand.add(key);
    return this.#members.get(key);
  }

  /** Switches to a config's plan; without one, everything stops. */
  follow(plan: Plan | undefined): void {
    const previous = this.#members;
    const asked = [...this.#onDemand].flatMap((name) => {
      const policy = !plan?.wanted.has(name) && plan?.onDemandPolicy(name);
      return policy ? [[name, { name, policy }] as const] : [];
    });
    for (const timer of this.#timers.values()) clearTimeout(timer);
    this.#timers.clear();
    this.#onDemand.clear();
    this.#members = new Map();
    this.plan = plan;
    for (const [key, { name, policy }] of [...(plan?.wanted ?? []), ...asked]) {
      const known = previous.get(key);
      const kept = known && issuerKeys(known.policy) === issuerKeys(policy) ? known : undefined;
      if (kept) previous.delete(key);
      kept?.adopt(policy);
      this.#enlist(key, kept ?? new Managed(name, policy, this));
    }
    for (const dropped of previous.values()) dropped.cancel();
  }

  /** The member for a name that a handshake has asked for. */
  admit(name: string, policy: Policy): Managed {
    return this.get(name) ?? this.#enlist(name, new Managed(name, policy, this));
  }

  /** Forgets a member that was admitted on demand. */
  dismiss(name: string): void {
    if (!this.#onDemand.delete(name)) return;
    this.#members.get(name)?.cancel();
    this.#members.delete(name);
    this.plan?.changed();
  }

  replaced(managed: Managed): void {
    this.plan?.changed(managed);
  }

  settled(managed: Managed): void {
    if (!this.plan || !this.#timers.has(managed)) return;
    clearTimeout(this.#timers.get(managed));
    // Timers stand still while the machine sleeps, so the clock is looked at now and then.
    const wait = timerDelay(Math.min(managed.dueAt - Date.now(), this.plan.checkInterval));
    if (wait > 0) this.#timers.set(managed, setTimeout(() => this.settled(managed), wait).unref());
    else (managed.isRead ? this.#laneFor(managed.policy) : this.#reads).add(managed);
  }

  #enlist(key: string, managed: Managed): Managed {
    this.#members.set(key, managed);
    if (managed.policy.onDemand) {
      const [oldest = key] = this.#onDemand.add(key);
      if (this.#onDemand.size > (this.plan?.capacity ?? 0)) this.dismiss(oldest);
    } else {
      this.#timers.set(managed, undefined);
      this.settled(managed);
    }
    return managed;
  }

  #laneFor(policy: Policy): Lane<Managed> {
    const width = isLocal(policy) ? ORDERS_AT_ONCE.local : ORDERS_AT_ONCE.remote;
    return this.#orders.getOrInsertComputed(
      issuerKeys(policy),
      () =>
        new Lane(width, async (managed) =>
          this.#timers.has(managed) ? managed.tend() : undefined,
        ),
    );
  }
}
