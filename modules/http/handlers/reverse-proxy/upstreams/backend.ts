import {
  formatAddress,
  parseAddress,
  timerDelay,
  type CircuitBreaker,
  type Counters,
  type NetworkAddress,
  type PlaceholderScope,
  type Template,
  type Upstream,
  type UpstreamConfig,
  type UpstreamOutcome,
} from '../../../../../sdk/index.ts';
import type { PassiveChecks } from '../health/passive.ts';
import type { Row } from '../shared-rows.ts';

const REQUESTS = 0;
const FAILS = 1;

/** The cells that a back end needs in its row. */
export const BACKEND_CELLS = 2;

/** What a handler holds all its back ends to. */
export interface Rules {
  readonly passive: PassiveChecks;
  readonly breaker: CircuitBreaker | undefined;
}

/** An address to dial, with the forms of it that every request needs. */
export interface Destination {
  readonly address: NetworkAddress;
  readonly name: string;
}

export function destinationOf(text: string): Destination {
  const address = parseAddress(text);
  if (address.network.startsWith('tcp') && address.port === 0) {
    throw new Error(`the upstream address "${text}" has no port`);
  }
  return { address, name: formatAddress(address) };
}

/** One upstream of one handler. Its counts are shared with all that dial the same address. */
export class Backend implements Upstream {
  readonly dial: string;
  /** 0 for no limit. */
  readonly mostRequests: number;
  /** Its first cell is 1 while the handler's active check finds it down. */
  down: Counters | undefined = undefined;
  readonly #row: Row;
  readonly #rules: Rules;
  readonly #destination: Destination | Template;

  /** Only an address from the config has a `template`; one from a source is never expanded. */
  constructor(config: UpstreamConfig, row: Row, rules: Rules, template?: Template) {
    const isFixed = !template?.names.length;
    this.dial = config.dial;
    this.mostRequests = config.max_requests || rules.passive.mostRequests;
    this.#row = row;
    this.#rules = rules;
    this.#destination = isFixed ? destinationOf(config.dial) : template;
  }

  get requests(): number {
    return this.#row.counters.get(this.#row.start + REQUESTS);
  }

  get fails(): number {
    return this.#row.counters.get(this.#row.start + FAILS);
  }

  /** Why it is not healthy, if it is not. */
  get ailment(): string | undefined {
    const { passive, breaker } = this.#rules;
    if (this.down?.get(0)) return 'fails its health check';
    if (passive.failDuration > 0 && this.fails >= passive.mostFails) return 'has failed recently';
    return breaker?.allows(this) === false ? 'has tripped its circuit breaker' : undefined;
  }

  get available(): boolean {
    return !this.ailment && (this.mostRequests === 0 || this.requests < this.mostRequests);
  }

  destination(scope: PlaceholderScope): Destination {
    const known = this.#destination;
    return typeof known === 'function' ? destinationOf(known(scope)) : known;
  }

  hold(): void {
    this.#row.counters.hold(this.#row.start + REQUESTS);
  }

  release(): void {
    this.#row.counters.release(this.#row.start + REQUESTS);
  }

  record(outcome: UpstreamOutcome): void {
    const { passive, breaker } = this.#rules;
    breaker?.record(this, outcome);
    if (passive.isFailure(outcome)) rememberFailure(this.#row, passive.failDuration);
  }
}

/** A hold is undone if this thread dies, so no failure is remembered for good. */
function rememberFailure({ counters, start }: Row, duration: number): void {
  counters.hold(start + FAILS);
  setTimeout(() => counters.release(start + FAILS), timerDelay(duration)).unref();
}
