import type { Context } from '../context.ts';

/** Lets every bit of a number reach every other, so that near inputs give unrelated results. */
function scramble(value: number): number {
  const once = Math.imul(value ^ (value >>> 16), 0x85_eb_ca_6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2_b2_ae_35);
  return (twice ^ (twice >>> 16)) >>> 0;
}

/** A quick 32-bit hash of a text that is the same on every thread and in every release. */
function hashText(text: string): number {
  let hash = 0x81_1c_9d_c5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01_00_01_93);
  return scramble(hash);
}

/** What a `Balancing` needs to know of an upstream. */
export interface UpstreamTraits<U> {
  /** What tells it from the others, such as its address. */
  name(upstream: U): string;
  /** How busy it is, such as the number of its connections. */
  load(upstream: U): number;
  /** Whether it may be picked. All may by default. */
  isAvailable?(upstream: U): boolean;
}

const free = () => 0;

/**
 * The usual ways to pick one of several upstreams. Each gives undefined if none is available.
 *
 * @example
 * const balancing = new Balancing<Peer>({ name: (peer) => peer.address, load: (peer) => peer.open });
 * const nextTurn = await Balancing.turns(ctx);
 * const peer = balancing.inTurn(peers, nextTurn());
 */
export class Balancing<U> {
  readonly #traits: Required<UpstreamTraits<U>>;

  constructor({ name, load, isAvailable = () => true }: UpstreamTraits<U>) {
    this.#traits = { name, load, isAvailable };
  }

  /** Gives a module 0, 1, 2 and so on, each once among all threads, and goes on after a reload. */
  static async turns(ctx: Context): Promise<() => number> {
    const counter = await ctx.counters(`turns /${ctx.path.join('/')}`, 1);
    return () => counter.add(0, 1) - 1;
  }

  atRandom<T extends U>(upstreams: readonly T[]): T | undefined {
    return this.#cheapest(upstreams, free);
  }

  leastBusy<T extends U>(upstreams: readonly T[]): T | undefined {
    return this.#cheapest(upstreams, this.#traits.load);
  }

  /** The least busy among `count` that are drawn at random. */
  leastBusyOfFew<T extends U>(upstreams: readonly T[], count: number): T | undefined {
    const left = upstreams.filter(this.#traits.isAvailable);
    const draw = () => left.splice(Math.floor(Math.random() * left.length), 1);
    return this.leastBusy(Array.from({ length: Math.min(count, left.length) }, draw).flat());
  }

  /** Always the same one for a key. Removing an upstream moves only the keys that it had. */
  byHash<T extends U>(upstreams: readonly T[], key: string): T | undefined {
    const hash = hashText(key);
    return this.#cheapest(upstreams, (each) => scramble(hash ^ hashText(this.#traits.name(each))));
  }

  inTurn<T extends U>(upstreams: readonly T[], turn: number): T | undefined {
    const available = upstreams.filter(this.#traits.isAvailable);
    return available[turn % available.length];
  }

  /** Gives each as many turns in a row as its weight says. */
  byWeight<T extends U>(
    upstreams: readonly T[],
    turn: number,
    weightOf: (upstream: T, index: number) => number,
  ): T | undefined {
    const { isAvailable } = this.#traits;
    const shares = upstreams.map((each, index) => (isAvailable(each) ? weightOf(each, index) : 0));
    let place = turn % shares.reduce((sum, share) => sum + share, 0);
    return upstreams[shares.findIndex((share) => (place -= share) < 0)];
  }

  /** Among those with the lowest cost, each has the same chance. */
  #cheapest<T extends U>(upstreams: readonly T[], costOf: (each: T) => number): T | undefined {
    const { isAvailable } = this.#traits;
    let best: T | undefined;
    let lowest = Infinity;
    let equals = 0;
    for (const upstream of upstreams) {
      if (!isAvailable(upstream)) continue;
      const cost = costOf(upstream);
      if (cost > lowest) continue;
      equals = cost < lowest ? 1 : equals + 1;
      lowest = cost;
      if (equals === 1 || Math.random() * equals < 1) best = upstream;
    }
    return best;
  }
}
