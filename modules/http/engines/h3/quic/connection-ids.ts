// Connection IDs (RFC 9000, section 5.1): those that lead to us, and those that we send to.
import { Code, TransportError, violation } from './errors.ts';
import { Type, type ControlQueue, type NewIdFrame } from './frames.ts';

/** How many IDs are active in each direction. */
export const MOST_IDS = 4;
const MOST_UNACKNOWLEDGED_RETIREMENTS = 32;

/** An ID that leads to us, with its token for a stateless reset. */
export interface OwnId {
  readonly id: string;
  readonly resetToken: string;
}

/** Leads datagrams to one connection. */
export interface IdRegistry {
  issue(): OwnId;
  withdraw(id: string): void;
  /** Has a datagram that ends in this token end the connection, until the result is called. */
  watchForReset(token: string): () => void;
}

export class OwnIds {
  /** By sequence number. */
  readonly #ids = new Map<number, string>();
  readonly #registry: IdRegistry;
  readonly #control: ControlQueue;
  #issued = 1;

  constructor(first: OwnId, registry: IdRegistry, control: ControlQueue) {
    this.#registry = registry;
    this.#control = control;
    this.#ids.set(0, first.id);
  }

  /** Gives the peer spare IDs, for when it moves. */
  supply(peerLimit: number): void {
    while (this.#ids.size < Math.min(peerLimit, MOST_IDS)) {
      const sequence = this.#issued++;
      const { id, resetToken } = this.#registry.issue();
      this.#ids.set(sequence, id);
      this.#control.set(`id ${sequence}`, {
        write: (writer) =>
          this.#ids.has(sequence) &&
          writer
            .byte(Type.newConnectionId)
            .varint(sequence)
            .varint(0)
            .byte(id.length)
            .text(id + resetToken),
      });
    }
  }

  /** `carrier` is the ID of the packet that asks for it. */
  retire(sequence: number, carrier: string): void {
    const id = this.#ids.get(sequence);
    if (sequence >= this.#issued || id === carrier) {
      throw violation(`the connection ID ${sequence} cannot be retired`);
    }
    if (id === undefined) return;
    this.#ids.delete(sequence);
    this.#control.delete(`id ${sequence}`);
    this.#registry.withdraw(id);
    this.supply(this.#ids.size + 1);
  }

  clear(): void {
    for (const id of this.#ids.values()) this.#registry.withdraw(id);
    this.#ids.clear();
  }
}

export interface PeerId {
  readonly sequence: number;
  id: string;
  resetToken?: string;
  /** Set while it is in use. */
  stopWatching?: () => void;
}

export class PeerIds {
  readonly first: PeerId;
  readonly #ids = new Map<number, PeerId>();
  /** The last few, in case a frame that brought one is repeated. */
  readonly #retired: number[] = [];
  readonly #registry: IdRegistry;
  readonly #control: ControlQueue;
  #retireBelow = 0;
  #unacknowledged = 0;

  constructor(id: string, registry: IdRegistry, control: ControlQueue) {
    this.#registry = registry;
    this.#control = control;
    this.first = this.use({ sequence: 0, id });
  }

  add({ sequence, retireBelow, id, resetToken }: NewIdFrame): void {
    if (this.first.id === '') throw violation('a peer without a connection ID has sent a new one');
    const known = this.#ids.get(sequence);
    if (known && known.id !== id) throw violation(`the connection ID ${sequence} has changed`);
    if (!known && !this.#retired.includes(sequence))
      this.#ids.set(sequence, { sequence, id, resetToken });
    this.#retireBelow = Math.max(this.#retireBelow, retireBelow);
    for (const each of this.#ids.values()) if (each.sequence < this.#retireBelow) this.retire(each);
    if (this.#ids.size > MOST_IDS || this.#unacknowledged > MOST_UNACKNOWLEDGED_RETIREMENTS) {
      throw new TransportError(Code.connectionIdLimit, 'there are too many connection IDs');
    }
  }

  isActive({ sequence }: PeerId): boolean {
    return this.#ids.has(sequence);
  }

  /** One that has not been used yet. */
  spare(): PeerId | undefined {
    const unused = this.#ids.values().find(({ stopWatching }) => !stopWatching);
    return unused && this.use(unused);
  }

  any(): PeerId {
    const [oldest] = this.#ids.values();
    if (oldest) return oldest;
    throw violation('no connection ID is left');
  }

  use(peerId: PeerId): PeerId {
    const { sequence, resetToken } = peerId;
    peerId.stopWatching = resetToken ? this.#registry.watchForReset(resetToken) : () => undefined;
    this.#ids.set(sequence, peerId);
    return peerId;
  }

  retire({ sequence, stopWatching }: PeerId): void {
    if (!this.#ids.delete(sequence)) return;
    stopWatching?.();
    if (this.#retired.push(sequence) > MOST_UNACKNOWLEDGED_RETIREMENTS) this.#retired.shift();
    this.#unacknowledged++;
    this.#control.set(`retire ${sequence}`, {
      write: (writer) => writer.byte(Type.retireConnectionId).varint(sequence),
      acknowledged: () => this.#unacknowledged--,
    });
  }

  clear(): void {
    for (const { stopWatching } of this.#ids.values()) stopWatching?.();
    this.#ids.clear();
  }
}
