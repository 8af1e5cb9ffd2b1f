import { LRUCache } from 'lru-cache';
import {
  type ChallengePorts,
  type Context,
  type Counters,
  type ModuleConfig,
  type TlsAcceptorOptions,
  type TlsApp,
  type TlsConnectionPolicy,
} from '../../sdk/index.ts';
import { blame } from './blame.ts';
import type { Desk } from './desk.ts';
import { Acceptor, type Shared } from './handshake/acceptor.ts';
import { loadPolicy } from './handshake/policy.ts';
import { Identity, Supply, type Succession } from './handshake/supply.ts';
import { memberKey, type Keeper } from './keeper.ts';
import { coveringNames, normalizeName } from './names.ts';
import type { TlsConfig } from './schema.ts';

const MOST_SECURE_CONTEXTS = 2048;

const lasting = (): Pick<Shared, 'terminators' | 'admitted'> => ({
  terminators: new LRUCache({ max: MOST_SECURE_CONTEXTS }),
  admitted: new WeakMap(),
});

/** The `tls` app on one thread. Workers ask the main thread for certificates; see `Supply`. */
export class Tls implements TlsApp {
  /** On the main thread only. */
  readonly keeper: Keeper | undefined;
  readonly resolvers: readonly string[];
  readonly #shared: Shared;
  readonly #preparations: (() => Promise<void>)[] = [];
  readonly #signal: AbortSignal;
  #accepts = false;

  constructor(ctx: Context, config: TlsConfig, changes: Counters, desk: Desk | undefined) {
    this.resolvers = config.resolvers ?? [];
    this.keeper = desk?.keeper;
    this.#signal = ctx.signal;
    // `create` runs on the main thread only, which is where there is a desk.
    const supply = new Supply(
      ctx.singleton('desk', () => desk as Desk),
      changes,
      ctx.pool('tls succession', (): Succession => ({})),
    );
    this.#shared = {
      supply,
      log: ctx.log.named('handshake'),
      ...ctx.pool('tls handshakes', lasting),
    };
  }

  async manage(names: readonly string[], ports?: ChallengePorts): Promise<void> {
    if (this.keeper && ports) this.keeper.services.ports = ports;
    await this.keeper?.cover(names);
  }

  hasLoadedCertificate(name: string): boolean {
    return coveringNames(normalizeName(name)).some(
      (each) => this.keeper?.loaded.named(each).length,
    );
  }

  async identity(written: readonly string[], issuers?: readonly ModuleConfig[]) {
    await this.keeper?.wantIdentity(written, issuers);
    const members = written
      .map(normalizeName)
      .map((name) => [name, memberKey(name, issuers)] as const);
    return new Identity(this.#shared.supply, new Map(members));
  }

  async acceptor(
    configs: readonly TlsConnectionPolicy[],
    options: TlsAcceptorOptions,
    ctx: Context,
  ) {
    const policies = [];
    for (const [index, config] of configs.entries()) {
      const path = options.path ? [...options.path, index] : [];
      const policy = await loadPolicy(ctx, config, options.alpn, path).catch(blame(ctx, ...path));
      const { clientAuth } = policy;
      if (clientAuth)
        this.#preparations.push(() => clientAuth.prepare().catch(blame(ctx, ...path)));
      policies.push(policy);
    }
    this.#accepts = true;
    return new Acceptor(policies, options, this.#shared);
  }

  answerHttpChallenge(host: string, path: string): Promise<string | undefined> {
    return this.#shared.supply.ask((desk) => desk.answerHttp(host, path));
  }

  async start(): Promise<void> {
    for (const prepare of this.#preparations) await prepare();
    if (this.#accepts && !this.keeper) await this.#shared.supply.keepStock(this.#signal);
  }

  activate(): void {
    this.#shared.supply.activate();
  }
}
