import type { Duplex } from 'node:stream';
import type { Logger } from 'tsddy/sdk';
import { closed, hangUp, remoteOf } from '../connection.ts';
import type { Layer4Connection, Layer4Next } from '../contract.ts';
import type { Router } from '../routing/router.ts';

const endOfRoutes: Layer4Next = async () => undefined;

/** The connections that one config is serving on one thread. They keep its routes to their end. */
export class Visits {
  readonly #log: Logger;
  readonly #open = new Set<Duplex>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Takes a connection through the routes and closes it. Never rejects. */
  async serve(router: Router, connection: Layer4Connection, last = endOfRoutes): Promise<void> {
    const { socket } = connection;
    this.#open.add(socket);
    try {
      await router(connection, last);
    } catch (error) {
      this.#log.error('a connection failed', { remote: remoteOf(connection), error });
    }
    await hangUp(socket);
    this.#open.delete(socket);
  }

  /** For a connection that lives on outside the routes. */
  forget(socket: Duplex): void {
    this.#open.delete(socket);
  }

  async drain(): Promise<void> {
    await Promise.all(Array.from(this.#open, closed));
  }
}
