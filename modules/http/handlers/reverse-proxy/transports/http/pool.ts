import { HttpError } from '../../../../../../sdk/index.ts';
import type { ConnectionLimit } from './connection-limit.ts';
import type { Call, Connection, ConnectionOwner } from './connection.ts';

/** A back end that drops every connection must not be asked for ever. */
const MOST_RESTARTS = 3;

/** What differs from one pool to the next. */
export interface PoolTraits {
  /** Milliseconds that an unused connection is kept. */
  readonly idleTimeout: number;
  /** Whether connections may turn out to be HTTP/2, so that one could serve all who wait. */
  readonly mayMultiplex: boolean;
  readonly limit: ConnectionLimit | undefined;
  /** Makes it a pool of one connection, which is not kept once this has aborted. */
  readonly reservation: AbortSignal | undefined;
}

/** The connections of one thread that lead to the same back end in the same way. */
export class Pool implements ConnectionOwner {
  readonly habits = { closesAtOnce: false };
  readonly #traits: PoolTraits;
  /** Every open connection, with when a sweep first saw it unused; 0 if none has. */
  readonly #connections = new Map<Connection, number>();
  /** Those that can take a request, the last used last. */
  readonly #ready: Connection[] = [];
  #waiting: Call[] = [];
  #dialing = 0;
  #multiplexed: boolean;

  constructor(traits: PoolTraits) {
    this.#traits = traits;
    this.#multiplexed = traits.mayMultiplex;
    traits.reservation?.addEventListener('abort', this.#dropIdle);
  }

  /** It is empty, and will not be used again. */
  discard(): void {
    this.#traits.reservation?.removeEventListener('abort', this.#dropIdle);
  }

  get isEmpty(): boolean {
    return this.#connections.size + this.#waiting.length + this.#dialing === 0;
  }

  send(call: Call): void {
    const connection = this.#waiting.length === 0 ? this.#takeReady() : undefined;
    if (connection) return this.#assign(call, connection);
    this.#waiting.push(call);
    this.#serveWaiting();
  }

  changed(connection: Connection): void {
    if (connection.closed) {
      if (this.#connections.delete(connection)) this.#traits.limit?.give();
    } else if (connection.idle && this.#isUnwanted()) {
      this.#drop(connection);
    } else if (connection.ready && !(connection.multiplexed && this.#ready.includes(connection))) {
      this.#ready.push(connection);
    }
    if (this.#waiting.length > 0) this.#serveWaiting();
  }

  restart(call: Call, error: unknown): void {
    if (call.receiver.abandoned || call.restarts++ >= MOST_RESTARTS)
      return call.receiver.fail(error);
    // The others have been unused for longer, so the back end has most likely closed them too.
    for (const each of this.#ready) if (each.idle) this.#drop(each);
    this.send(call);
  }

  /** Closes unused connections that are too old or more than `most`, and returns how many stay. */
  sweep(now: number, most: number): number {
    const { idleTimeout, limit } = this.#traits;
    let kept = 0;
    for (const connection of this.#ready.splice(0).reverse()) {
      if (!connection.ready) continue;
      if (connection.idle) {
        const since = this.#connections.get(connection) || now;
        this.#connections.set(connection, since);
        if (kept >= most || now - since >= idleTimeout || limit?.yields(false))
          this.#drop(connection);
        else kept++;
      }
      if (connection.ready) this.#ready.unshift(connection);
    }
    // Behind a call that waits for long, those whose clients have left would pile up.
    this.#waiting = this.#waiting.filter(({ receiver }) => !receiver.abandoned);
    this.#serveWaiting();
    return kept;
  }

  #isUnwanted(): boolean | undefined {
    const { limit, reservation } = this.#traits;
    return reservation?.aborted || limit?.yields(this.#waiting.length > 0);
  }

  readonly #dropIdle = (): void => {
    for (const each of this.#connections.keys()) if (each.idle) this.#drop(each);
  };

  #drop(connection: Connection): void {
    connection.close();
    if (this.#connections.delete(connection)) this.#traits.limit?.give();
  }

  #takeReady(): Connection | undefined {
    let connection = this.#ready.pop();
    while (connection && !connection.ready) connection = this.#ready.pop();
    return connection;
  }

  #assign(call: Call, connection: Connection): void {
    this.#connections.set(connection, 0);
    try {
      connection.send(call);
    } catch (error) {
      // The request cannot be put in this protocol, which says nothing about the back end.
      call.receiver.fail(new HttpError(400, error));
      if (!connection.multiplexed) connection.close();
    }
    if (connection.ready) this.#ready.push(connection);
  }

  #serveWaiting(): void {
    const waiting = this.#waiting;
    const { limit, reservation } = this.#traits;
    for (let call = waiting[0]; call; call = waiting[0]) {
      const connection = call.receiver.abandoned ? undefined : this.#takeReady();
      if (!connection && !call.receiver.abandoned) break;
      waiting.shift();
      if (connection) this.#assign(call, connection);
    }
    const room = reservation ? 1 - this.#connections.size : this.#multiplexed ? 1 : Infinity;
    const needed = Math.min(waiting.length, room);
    if (needed <= this.#dialing) limit?.setWaiting(false);
    for (const call of waiting.slice(this.#dialing, needed)) {
      if (limit && !limit.take()) break;
      void this.#dial(call);
    }
  }

  async #dial(call: Call): Promise<void> {
    this.#dialing++;
    try {
      const connection = await call.connect(this);
      this.#multiplexed = connection.multiplexed;
      // Back ends soon give up on a connection that says nothing, so a spare one is not kept.
      this.#connections.set(connection, -Infinity);
      this.#ready.push(connection);
    } catch (error) {
      this.#traits.limit?.give();
      // One dial stands for all who wait if they were to share its connection.
      const surplus = this.#dialing > this.#waiting.length;
      const failed = this.#waiting.splice(0, this.#multiplexed ? Infinity : Number(!surplus));
      for (const { receiver } of failed) receiver.fail(error);
    }
    this.#dialing--;
    this.#serveWaiting();
  }
}
