import { parseDuration, type Context, type OnDemandPermission } from '../../../sdk/index.ts';
import { isCertifiable } from '../names.ts';
import type { OnDemandConfig } from '../schema.ts';
import type { Fleet } from './fleet.ts';
import { needsPermission, type Policy } from './policy.ts';

/** Also as the storage spells it, or a client could have a wildcard's files overwritten. */
const WILDCARD = /\*|^wildcard_\./;

/** Obtains and renews certificates when handshakes ask for them, as far as it is allowed to. */
export class OnDemand {
  readonly #ctx: Context;
  readonly #fleet: Fleet;
  readonly #permission: OnDemandPermission | undefined;
  readonly #limit: OnDemandConfig['rate_limit'];
  /** When the latest orders were placed, oldest first. */
  readonly #orders: number[];
  readonly #underWay = new Map<string, Promise<void>>();

  constructor(ctx: Context, fleet: Fleet, config: OnDemandConfig, permission?: OnDemandPermission) {
    this.#ctx = ctx;
    this.#fleet = fleet;
    this.#permission = permission;
    this.#limit = config.rate_limit;
    this.#orders = ctx.pool('tls on-demand orders', (): number[] => []);
  }

  static async load(
    ctx: Context,
    fleet: Fleet,
    config: OnDemandConfig,
    policies: readonly Policy[],
  ) {
    const place = ['automation', 'on_demand'];
    if (config.ask && config.permission)
      throw ctx.error('give ask or permission, not both', ...place);
    if (config.ask) ctx.warn('ask is outdated; use the http permission module', ...place, 'ask');
    const { interval, burst } = config.rate_limit ?? {};
    if (!parseDuration(interval) !== !burst) {
      ctx.warn('there is no rate limit without both interval and burst', ...place, 'rate_limit');
    }
    const written = config.ask ? { module: 'http', endpoint: config.ask } : config.permission;
    const open = policies.findIndex(
      (policy) => policy.onDemand && policy.managers.length === 0 && needsPermission(policy),
    );
    if (!written && open >= 0) {
      const error = ctx.error(
        'on-demand TLS needs a permission module, or anyone could make this server order certificates',
        'automation',
        'policies',
        open,
      );
      throw Object.assign(error, { hint: 'set ask in the global option on_demand_tls' });
    }
    return new OnDemand(ctx, fleet, config, written && (await ctx.load('tls.permission', written)));
  }

  /** Does what is due for the name. All who ask meanwhile share the work. Never rejects. */
  tend(name: string, policy: Policy): Promise<void> {
    return this.#underWay.getOrInsertComputed(name, () =>
      this.#tend(name, policy)
        .catch((error: unknown) => {
          if (this.#ctx.signal.aborted) return;
          this.#ctx.log.error('could not ask for permission', { identifier: name, error });
        })
        .finally(() => this.#underWay.delete(name)),
    );
  }

  async #tend(name: string, policy: Policy): Promise<void> {
    const { log, signal } = this.#ctx;
    const known = this.#fleet.get(name);
    if (!isCertifiable(name) || WILDCARD.test(name) || (known && known.dueAt > Date.now())) return;
    const allowed = (await this.#permission?.allows(name, signal)) ?? !needsPermission(policy);
    if (signal.aborted) return;
    if (allowed !== true) {
      log.debug('a certificate on demand is not permitted', { identifier: name });
      return this.#fleet.dismiss(name);
    }
    const managed = this.#fleet.admit(name, policy);
    await managed.read();
    if (managed.orderAt > Date.now() || this.#mayOrder()) return managed.tend();
    log.warn('the rate limit for certificates on demand is reached', { identifier: name });
  }

  #mayOrder(): boolean {
    if (!this.#limit?.burst) return true;
    const since = Date.now() - parseDuration(this.#limit.interval);
    while ((this.#orders[0] ?? Infinity) <= since) this.#orders.shift();
    return this.#orders.length < this.#limit.burst && this.#orders.push(Date.now()) > 0;
  }
}
