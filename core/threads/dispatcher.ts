import type { Socket } from 'node:net';
import type { Thread } from '../thread.ts';
import type { Workers } from './workers.ts';

const MOST_WAITING = 4096;
const RETRY_MS = 20;

/**
 * Decides which thread serves a connection. While all workers are stuck or being replaced,
 * connections wait here: a stuck worker would lose them, and a client that repeats the request which
 * ended a worker must not get to try it on the main thread.
 */
export class Dispatcher {
  readonly #thread: Thread;
  readonly #workers: Workers;
  readonly #waiting: { address: string; socket: Socket }[] = [];

  constructor(thread: Thread, workers: Workers) {
    this.#thread = thread;
    this.#workers = workers;
  }

  /** False if the active config does not listen on the address. */
  take(address: string, socket: Socket): boolean {
    const { active } = this.#thread;
    const onWorkers = active?.workerAddresses.has(address);
    if (!onWorkers && !active?.listeners.has(address)) return false;
    if (!onWorkers || !isTcp(address, socket)) this.#thread.serve(address, socket);
    else if (this.#workers.send(address, socket)) return true;
    else if (this.#workers.expected) this.#hold(address, socket);
    else this.#thread.serve(address, socket);
    return true;
  }

  #hold(address: string, socket: Socket): void {
    if (this.#waiting.length === MOST_WAITING) return void socket.destroy();
    if (this.#waiting.push({ address, socket }) === 1) setTimeout(() => this.#retry(), RETRY_MS);
  }

  #retry(): void {
    for (const { address, socket } of this.#waiting.splice(0)) {
      if (!this.take(address, socket)) socket.destroy();
    }
  }
}

/** Only TCP sockets can move to another thread. */
const isTcp = (address: string, socket: Socket) =>
  address.startsWith('fd/') ? socket.localPort !== undefined : !address.startsWith('unix/');
