import {
  parseDuration,
  type Context,
  type Counters,
  type Handshake,
  type TicketKeys,
  type TicketKeySource,
} from '../../sdk/index.ts';
import type { ServedCertificate } from './certificate.ts';
import type { Finder, Found, Preferences } from './finder.ts';
import { Keeper } from './keeper.ts';
import { fromReverseName, normalizeName } from './names.ts';
import type { TlsConfig } from './schema.ts';
import { reportMetrics } from './status.ts';
import { Inventory, type Delivery } from './stock.ts';
import { waitAtMost } from './waiting.ts';

const ACTIVATION_WAIT_MS = 5000;
const TICKET_RETRY_MS = 10_000;

/** All that a thread needs to answer a handshake. */
export interface Offer {
  readonly certificates: readonly ServedCertificate[];
  /** The newest first. None if sessions are not to be resumed. */
  readonly ticketKeys: readonly Uint8Array[];
  /** Until when it holds for like handshakes, unless the count of changes moves first. */
  readonly until: number;
}

/** Where the threads that serve bring their questions. It lives on the main thread. */
export class Desk {
  readonly keeper: Keeper;
  readonly #ctx: Context;
  readonly #finder: Finder;
  readonly #inventory: Inventory;
  readonly #fetchTickets: () => Promise<TicketKeys>;
  /** Workers take over a moment before the main thread does. */
  readonly #active = Promise.withResolvers<void>();
  #tickets: TicketKeys = { keys: [], until: 0 };
  #fetchingTickets?: Promise<unknown>;

  constructor(
    ctx: Context,
    config: TlsConfig,
    keeper: Keeper,
    finder: Finder,
    inventory: Inventory,
    source?: TicketKeySource,
  ) {
    const {
      rotation_interval: every,
      disable_rotation: fixed,
      max_keys: count,
    } = config.session_tickets ?? {};
    const rotation = {
      interval: fixed ? Infinity : parseDuration(every, 12 * 3_600_000),
      count: count || 4,
    };
    this.#ctx = ctx;
    this.keeper = keeper;
    this.#finder = finder;
    this.#inventory = inventory;
    this.#fetchTickets = async () => source?.keys(rotation) ?? { keys: [], until: Infinity };
  }

  static async load(ctx: Context, config: TlsConfig, changes: Counters): Promise<Desk> {
    const provider = config.dns && (await ctx.load('dns.providers', config.dns));
    const keeper = new Keeper(ctx, config, changes, { provider, resolvers: config.resolvers });
    const finder = await keeper.load();
    reportMetrics(ctx, keeper);
    const { disabled, key_source: written = { provider: 'standard' } } =
      config.session_tickets ?? {};
    return new Desk(
      ctx,
      config,
      keeper,
      finder,
      new Inventory(() => keeper.holdings(), changes),
      disabled ? undefined : await ctx.load('tls.stek', written),
    );
  }

  offer(handshake: Handshake, preferences: Preferences): Promise<Offer> {
    return this.#offer(() => this.#finder.find(handshake, preferences));
  }

  offerMember(key: string): Promise<Offer> {
    return this.#offer(() => this.#finder.member(key));
  }

  deliver(after: number): Delivery {
    void this.#active.promise.then(() => this.#refreshTickets());
    return this.#inventory.deliver(after, this.#tickets);
  }

  answerHttp(host: string, path: string) {
    return this.keeper.askIssuers(normalizeName(host), (issuer, call) =>
      issuer.answerHttp?.(host, path, call),
    );
  }

  answerTlsAlpn(serverName: string) {
    return this.keeper.askIssuers(fromReverseName(serverName), (issuer, call) =>
      issuer.answerTlsAlpn?.(serverName, call),
    );
  }

  start(): Promise<void> {
    return this.keeper.start();
  }

  activate(): void {
    this.keeper.activate();
    this.#active.resolve();
  }

  stop(): void {
    this.keeper.stop();
  }

  drain(): Promise<void> {
    return this.keeper.drain();
  }

  async #offer(find: () => Promise<Found>): Promise<Offer> {
    await waitAtMost(ACTIVATION_WAIT_MS, this.#active.promise);
    const [{ certificates, until }] = await Promise.all([find(), this.#refreshTickets()]);
    return {
      certificates: certificates.map(({ served }) => served),
      ticketKeys: this.#tickets.keys,
      until: Math.min(until, this.#tickets.until),
    };
  }

  async #refreshTickets(): Promise<void> {
    if (this.#tickets.until > Date.now()) return;
    this.#fetchingTickets ??= this.#fetchTickets()
      .catch((error: unknown) => {
        this.#ctx.log.error('could not get session ticket keys', { error });
        return { keys: this.#tickets.keys, until: Date.now() + TICKET_RETRY_MS };
      })
      .then((tickets) => {
        this.#tickets = tickets;
        this.#fetchingTickets = undefined;
      });
    // A handshake can do without the keys, so a slow source must not hold it up.
    await waitAtMost(1000, this.#fetchingTickets);
  }
}
