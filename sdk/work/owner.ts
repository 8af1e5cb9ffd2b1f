import type { HttpRequest } from '../http/request.ts';

/** Whom work is done for. */
export interface WorkOwner {
  /** Aborts when the result is no longer wanted. */
  readonly signal?: AbortSignal;
  /** Names the client, the widest group first. Those that wait take turns, group by group. */
  readonly client?: readonly string[];
}

class RequestOwner implements WorkOwner {
  readonly #request: HttpRequest;

  constructor(request: HttpRequest) {
    this.#request = request;
  }

  // Most work never waits, and then neither of these is made.
  get signal(): AbortSignal {
    return this.#request.signal;
  }

  get client(): readonly string[] {
    return [this.#request.clientIp, String(this.#request.connection.remotePort)];
  }
}

/** The owner of a request's work: its address and then its connection, until the client leaves. */
export const ownerOf = (request: HttpRequest): WorkOwner => new RequestOwner(request);

/** A queue in which clients take turns, so that one with many items delays another by only one. */
export class FairQueue<Item> {
  #size = 0;
  /** Whoever is next comes first. Items are their own keys. */
  readonly #lanes = new Map<string | Item, FairQueue<Item> | Item>();

  get size(): number {
    return this.#size;
  }

  push(item: Item, [group, ...rest]: readonly string[] = []): void {
    this.#size++;
    if (group === undefined) return void this.#lanes.set(item, item);
    const lane = this.#lanes.getOrInsertComputed(group, () => new FairQueue());
    if (lane instanceof FairQueue) lane.push(item, rest);
  }

  shift(): Item | undefined {
    for (const [key, lane] of this.#lanes) {
      this.#size--;
      this.#lanes.delete(key);
      if (!(lane instanceof FairQueue)) return lane;
      if (lane.size > 1) this.#lanes.set(key, lane);
      return lane.shift();
    }
    return undefined;
  }

  /** Takes out an item that is in the queue, given with the client that it was pushed with. */
  delete(item: Item, [group, ...rest]: readonly string[] = []): void {
    const lane = this.#lanes.get(group ?? item);
    this.#size--;
    if (lane instanceof FairQueue && lane.size > 1) lane.delete(item, rest);
    else this.#lanes.delete(group ?? item);
  }

  /** The latest item of the client that has the most. */
  greediest(): Item | undefined {
    const sizeOf = (lane: unknown) => (lane instanceof FairQueue ? lane.size : 1);
    let longest: FairQueue<Item> | Item | undefined;
    for (const lane of this.#lanes.values()) if (sizeOf(lane) >= sizeOf(longest)) longest = lane;
    return longest instanceof FairQueue ? longest.greediest() : longest;
  }
}
