import type { Context, Handshake } from '../../sdk/index.ts';
import type { Fleet } from './automation/fleet.ts';
import type { Managed } from './automation/managed.ts';
import type { OnDemand } from './automation/on-demand.ts';
import type { Policies } from './automation/policies.ts';
import { isLocal, type Policy } from './automation/policy.ts';
import { Certificate } from './certificate.ts';
import type { LoadedCertificates } from './certificates/loaded.ts';
import { isSelected, type Selection } from './certificates/selection.ts';
import { coveringNames, normalizeName } from './names.ts';
import { waitAtMost } from './waiting.ts';

/** How long a handshake waits for storage and a local CA, and for an order on demand. */
const BRIEF_WAIT_MS = 10_000;
const ON_DEMAND_WAIT_MS = 180_000;
/** How long a thread may use an answer although nothing has changed but the time. */
const ANSWER_LIFETIME_MS = 60_000;

/** A connection policy's part in choosing a certificate. */
export interface Preferences {
  readonly selection?: Selection;
  readonly defaultName?: string;
  readonly fallbackName?: string;
}

/** Certificates for a handshake, best first, and until when they may be used for others like it. */
export interface Found {
  readonly certificates: readonly Certificate[];
  readonly until: number;
}

interface Sources {
  readonly fleet: Fleet;
  readonly loaded: LoadedCertificates;
  readonly policies: Policies;
  readonly onDemand: OnDemand;
}

const NOTHING: Found = { certificates: [], until: 0 };

function found(certificates: readonly Certificate[], until = Infinity): Found {
  const valid = certificates.filter(({ isValid }) => isValid);
  const best = valid.length > 0 ? valid : certificates;
  const ends = valid.map(({ notAfter, staple }) => Math.min(notAfter, staple?.expires ?? Infinity));
  const lasts = valid.length > 0 ? Math.min(until, Date.now() + ANSWER_LIFETIME_MS, ...ends) : 0;
  return { certificates: best, until: lasts };
}

/** Finds the certificate for a handshake. On the main thread only. */
export class Finder {
  readonly #ctx: Context;
  readonly #sources: Sources;

  constructor(ctx: Context, sources: Sources) {
    this.#ctx = ctx;
    this.#sources = sources;
  }

  async find(handshake: Handshake, { selection, defaultName, fallbackName }: Preferences) {
    const preferred = await this.#preferred(handshake);
    if (preferred) return preferred;
    const address = normalizeName(handshake.localAddress);
    const names = handshake.serverName ? [handshake.serverName] : [address, defaultName];
    for (const name of names) {
      const known = await this.#known(name, selection);
      if (known) return known;
    }
    // A certificate that a site names itself is served whatever names it has.
    const chosen = selection
      ? this.#sources.loaded.all.filter((each) => isSelected(each, selection))
      : [];
    if (chosen.length > 0) return found(chosen.slice(0, 8));

    const name = handshake.serverName || defaultName || address;
    const policy = this.#sources.policies.matching(name);
    const fresh = policy.onDemand
      ? await this.#demand(name, policy, handshake, selection)
      : undefined;
    if (fresh) return fresh;
    const fallback = (await this.#known(fallbackName, selection)) ?? NOTHING;
    return policy.onDemand ? { ...fallback, until: 0 } : fallback;
  }

  /** The certificate of one member of the fleet. */
  async member(key: string): Promise<Found> {
    const certificate = await this.#certificateOf(this.#sources.fleet.get(key));
    return found(certificate ? [certificate] : []);
  }

  async #preferred(handshake: Handshake): Promise<Found | undefined> {
    const { signal, log } = this.#ctx;
    const identifier = handshake.serverName;
    try {
      const manager = this.#sources.policies.preferredManager(identifier);
      const pair = await manager?.getCertificate(handshake, signal);
      return pair && found([new Certificate(pair)]);
    } catch (error) {
      signal.throwIfAborted();
      log.warn("serving the local CA's certificate, as Tailscale has none", { identifier, error });
      return undefined;
    }
  }

  async #known(name: string | undefined, selection?: Selection): Promise<Found | undefined> {
    const { fleet, loaded } = this.#sources;
    let expired: Found | undefined;
    for (const candidate of name ? coveringNames(name) : []) {
      const managed = fleet.get(candidate);
      const own = await this.#certificateOf(managed);
      const certificates = [...(own ? [own] : []), ...loaded.named(candidate)].filter(
        (each) => !selection || isSelected(each, selection),
      );
      // A renewal on demand needs a handshake to come this way.
      const until = managed?.policy.onDemand
        ? Math.max(managed.dueAt, Date.now() + 1000)
        : undefined;
      if (certificates.some(({ isValid }) => isValid)) return found(certificates, until);
      if (certificates.length > 0) expired ??= found(certificates);
    }
    return expired;
  }

  async #certificateOf(managed: Managed | undefined): Promise<Certificate | undefined> {
    if (!managed) return undefined;
    const { name, policy } = managed;
    const isUsable = () => managed.held?.certificate.isValid;
    if (!isUsable()) managed.hurry();
    if (!policy.onDemand) {
      if (!isUsable())
        await waitAtMost(BRIEF_WAIT_MS, isLocal(policy) ? managed.tend() : managed.look());
    } else if (managed.held && managed.dueAt <= Date.now()) {
      const work = this.#sources.onDemand.tend(name, policy);
      if (!isUsable()) await waitAtMost(ON_DEMAND_WAIT_MS, work);
    }
    return managed.held?.certificate;
  }

  async #demand(name: string, policy: Policy, handshake: Handshake, selection?: Selection) {
    const { signal, log } = this.#ctx;
    let failed = false;
    for (const manager of policy.managers) {
      try {
        const pair = await manager.getCertificate(handshake, signal);
        if (pair) return found([new Certificate(pair)], 0);
      } catch (error) {
        signal.throwIfAborted();
        failed = true;
        log.error('a certificate manager failed', { identifier: name, error });
      }
    }
    if (failed || policy.issuers.length === 0) return undefined;
    await waitAtMost(ON_DEMAND_WAIT_MS, this.#sources.onDemand.tend(name, policy));
    const known = await this.#known(name, selection);
    // After a reload, the asker turns to the next config.
    if (!known) signal.throwIfAborted();
    return known;
  }
}
