import type { Socket } from 'node:net';
import { plainAddress, type Logger } from 'tsddy/sdk';
import { Connection, type Service } from './connection.ts';

/** The connections to one address on one thread. It lasts for as long as any config has the address. */
export class Listener {
  readonly log: Logger;
  /** Undefined before the first config is active, and after the last. Then nothing is allowed. */
  service: Service | undefined;
  /** Once it has been closed: resolves when its last connection has ended. */
  drained: Promise<void> | undefined;
  readonly #open = new Set<Connection>();

  constructor(log: Logger) {
    this.log = log;
  }

  static create = (log: Logger) => new Listener(log);

  static close(listener: Listener): void {
    const endAll = () => listener.#open.forEach((each) => each.end('the server has stopped'));
    const timer = setTimeout(endAll, listener.service?.gracePeriod);
    listener.service = undefined;
    const closing = Array.from(listener.#open, ({ closed }) => closed);
    listener.drained = Promise.all(closing).then(() => clearTimeout(timer));
  }

  /** Takes over a new config, and ends what that no longer allows. */
  use(service: Service): void {
    this.service = service;
    for (const connection of this.#open) connection.review();
  }

  accept(socket: Socket): void {
    const { service } = this;
    const peer = {
      remoteAddress: plainAddress(socket.remoteAddress),
      remotePort: socket.remotePort ?? 0,
      localAddress: plainAddress(socket.localAddress),
      localPort: socket.localPort ?? 0,
    };
    // A client that has already left has no address.
    const login = peer.remoteAddress ? service?.policy.login(peer) : undefined;
    const release = login && service?.quotas.stranger(peer.remoteAddress);
    if (!service || !login || !release) {
      this.log.debug('connection refused', { remote_ip: peer.remoteAddress });
      return void socket.destroy();
    }
    const connection = new Connection(this, socket, peer, release);
    this.#open.add(connection);
    void connection.closed.then(() => this.#open.delete(connection));
    connection.greet(service, login);
  }
}
