import {
  parseDuration,
  type CertificateIssuer,
  type ConfigPath,
  type Context,
  type Counters,
  type IssuerCall,
  type ModuleConfig,
} from '../../sdk/index.ts';
import { cleanStorage } from './automation/cleaning.ts';
import { Fleet, type Plan } from './automation/fleet.ts';
import type { Managed } from './automation/managed.ts';
import { OnDemand } from './automation/on-demand.ts';
import { Policies } from './automation/policies.ts';
import { track, type Policy, type Services } from './automation/policy.ts';
import { certificateKeysOf } from './automation/store.ts';
import { blame } from './blame.ts';
import { LoadedCertificates } from './certificates/loaded.ts';
import { Finder } from './finder.ts';
import { coveringNames, isCertifiable, normalizeName } from './names.ts';
import { Stapler } from './ocsp/stapler.ts';
import type { TlsConfig } from './schema.ts';
import type { Holding } from './stock.ts';
import { repeat, waitAtMost } from './waiting.ts';

const MINUTE = 60_000;
const FILE_CHECK_MS = 2000;
/** How long cancelled orders get to release their locks and remove their DNS records. */
const WIND_DOWN_MS = 15_000;

/** The fleet's key for a name: the name itself, unless it has issuers apart from the policies. */
export const memberKey = (name: string, issuers?: readonly ModuleConfig[]): string =>
  issuers?.length ? `${JSON.stringify(issuers)} ${name}` : name;

function certifiable(written: string): string {
  const name = normalizeName(written);
  if (isCertifiable(name)) return name;
  throw new Error(`"${written}" cannot be the name in a certificate`);
}

/** The certificates of one config. On the main thread only. */
export class Keeper implements Plan {
  readonly wanted = new Map<string, { name: string; policy: Policy }>();
  readonly loaded = new LoadedCertificates();
  readonly capacity: number;
  readonly checkInterval: number;
  readonly fleet: Fleet;
  readonly services: Services;
  readonly #ctx: Context;
  readonly #config: TlsConfig;
  readonly #policies: Policies;
  readonly #stapler: Stapler;
  readonly #changes: Counters;
  /** Policies that `wanted` has under another key than the name. */
  readonly #apart: { name: string; policy: Policy }[] = [];

  /** `changes` counts up whenever a thread's answers may be outdated. */
  constructor(ctx: Context, config: TlsConfig, changes: Counters, dns: Services['dns']) {
    this.#ctx = ctx;
    this.#config = config;
    this.#changes = changes;
    this.capacity = config.cache?.capacity || 10_000;
    this.checkInterval = parseDuration(config.automation?.renew_interval, 10 * MINUTE);
    this.fleet = ctx.pool('tls fleet', () => new Fleet());
    this.services = {
      log: ctx.log,
      events: ctx.events,
      dns,
      checksStorage: !config.disable_storage_check,
      staples: !config.disable_ocsp_stapling,
      ports: { http: 80, https: 443 },
      pending: new Set(),
    };
    this.#policies = new Policies(ctx, this.services);
    this.#stapler = new Stapler(ctx, () => this.changed());
  }

  async load(): Promise<Finder> {
    const ctx = this.#ctx;
    const { automation = {}, certificates } = this.#config;
    const [{ fleet, loaded }, policies] = [this, this.#policies];
    await policies.load(automation.policies ?? []);
    for (const [name, loader] of await ctx.loadMap('tls.certificates', certificates)) {
      const refuse = (path: ConfigPath = []) => blame(ctx, 'certificates', name, ...path);
      await loaded.add(loader, ({ path }, error) => refuse(path)(error)).catch(refuse());
      await this.want(loader.automate ?? []).catch(refuse());
    }
    const onDemand = await OnDemand.load(ctx, fleet, automation.on_demand ?? {}, policies.all);
    return new Finder(ctx, { fleet, loaded, policies, onDemand });
  }

  /** Each name gets a certificate of its own, unless its policy waits for a handshake. */
  async want(names: readonly string[]): Promise<void> {
    for (const name of names.map(certifiable)) {
      const policy = await this.#policies.forManaged(name);
      if (!policy.onDemand) this.wanted.set(name, { name, policy });
    }
  }

  /** Like `want`, for certificates that no handshake will ask for. */
  async wantIdentity(names: readonly string[], issuers?: readonly ModuleConfig[]): Promise<void> {
    const apart = issuers?.length ? await this.#policies.withIssuers(issuers) : undefined;
    for (const name of names.map(certifiable)) {
      const policy = apart ?? { ...(await this.#policies.forManaged(name)), onDemand: false };
      this.wanted.set(memberKey(name, issuers), { name, policy });
      if (apart) this.#apart.push({ name, policy });
    }
  }

  /** Like `want`, but a name is content with a managed wildcard that covers it. */
  async cover(written: readonly string[]): Promise<void> {
    const names = written.map(normalizeName).filter(isCertifiable);
    await this.want(names.filter((name) => name.includes('*')));
    await this.want(
      names.filter(
        (name) =>
          !coveringNames(name)
            .slice(0, 2)
            .some((each) => this.wanted.has(each)),
      ),
    );
  }

  /** The certificates that handshakes can get under this config without any wait. */
  *holdings(): Generator<Holding> {
    for (const managed of this.fleet.members) {
      const { name, held, policy } = managed;
      // Until this config is active, the fleet is that of the one before.
      const isSite = policy.onDemand
        ? this.onDemandPolicy(name)
        : this.wanted.has(name) && this.fleet.get(name) === managed;
      if (held && isSite) yield { certificate: held.certificate, names: [name], isLoaded: false };
    }
    for (const certificate of this.loaded.all)
      yield { certificate, names: certificate.names, isLoaded: true };
  }

  onDemandPolicy(name: string): Policy | undefined {
    const policy = this.#policies.matching(name);
    return policy.onDemand ? policy : undefined;
  }

  changed(managed?: Managed): void {
    this.#changes.add(0, 1);
    if (managed?.held) this.#stapler.check(managed.held.certificate, managed.policy, managed);
  }

  /** The first answer of the issuers that may have a challenge open for the name. */
  async askIssuers<T>(
    name: string,
    ask: (issuer: CertificateIssuer, call: IssuerCall) => Promise<T | undefined> | undefined,
  ): Promise<T | undefined> {
    if (!isCertifiable(name)) return undefined;
    const usual = this.wanted.get(name)?.policy ?? this.#policies.matching(name);
    const apart = this.#apart.filter((each) => each.name === name).map(({ policy }) => policy);
    for (const { issuers, storage } of [usual, ...apart]) {
      for (const issuer of issuers) {
        try {
          const answer = await ask(issuer, { storage, signal: this.#ctx.signal });
          if (answer !== undefined) return answer;
        } catch (error) {
          this.#ctx.signal.throwIfAborted();
          // The challenge may be another issuer's, or that of a back end behind this server.
          this.#ctx.log.warn('could not look for an open challenge', { identifier: name, error });
        }
      }
    }
    return undefined;
  }

  async start(): Promise<void> {
    const onDemand = this.#policies.all.filter((policy) => policy.onDemand);
    const inUse = [...this.wanted.values().map(({ policy }) => policy), ...onDemand];
    for (const issuer of new Set(inUse.flatMap(({ issuers }) => issuers))) await issuer.prepare?.();
  }

  activate(): void {
    const { signal, log, storage } = this.#ctx;
    const { automation = {}, disable_storage_clean: keepsAll } = this.#config;
    this.fleet.follow(this);
    for (const { names, notAfter } of this.loaded.all.filter(
      (each) => each.notAfter < Date.now(),
    )) {
      log.warn('a loaded certificate has expired', {
        identifiers: names,
        expired: new Date(notAfter),
      });
    }
    this.#checkStaples();
    repeat(parseDuration(automation.ocsp_interval, 60 * MINUTE), signal, () =>
      this.#checkStaples(),
    );
    if (this.loaded.mayChange) repeat(FILE_CHECK_MS, signal, () => this.#checkFiles());
    if (keepsAll || this.wanted.size + this.#policies.all.length + this.loaded.all.length === 0)
      return;
    const interval = parseDuration(automation.storage_clean_interval, 24 * 60 * MINUTE);
    const storages = new Set([storage, ...this.#policies.all.map((policy) => policy.storage)]);
    const clean = () => {
      const spared = new Set(
        this.wanted.values().flatMap(({ name, policy }) => certificateKeysOf(name, policy)),
      );
      const work = Promise.all(
        [...storages].map((each) => cleanStorage(each, { interval, spared, log, signal })),
      );
      return track(this, work);
    };
    void clean();
    repeat(interval, signal, clean);
  }

  stop(): void {
    if (this.fleet.plan === this) this.fleet.follow(undefined);
  }

  async drain(): Promise<void> {
    const done = Promise.allSettled(this.services.pending);
    await (this.fleet.plan ? done : waitAtMost(WIND_DOWN_MS, done));
  }

  #checkStaples(): void {
    for (const certificate of this.loaded.all) {
      this.#stapler.check(certificate, this.#policies.matching(certificate.names[0] ?? ''));
    }
    for (const managed of this.fleet.members) {
      if (managed.held) this.#stapler.check(managed.held.certificate, managed.policy, managed);
    }
  }

  async #checkFiles(): Promise<void> {
    if (!(await this.loaded.refresh(this.#ctx))) return;
    this.changed();
    this.#checkStaples();
  }
}
