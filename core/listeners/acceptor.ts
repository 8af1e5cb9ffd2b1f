import net from 'node:net';
import type { Logger } from '../../sdk/index.ts';
import type { Vitals } from '../threads/vitals.ts';
import { BACKLOG, listenOn } from './bind.ts';
import { descriptorCheck, type SystemCalls } from './descriptors.ts';
import { claimantsOf, type Claims } from './port.ts';

/** Node accepts one connection in a turn of the event loop, which is too few when turns are long. */
const MOST_AT_ONCE = 64;
/** A worker that stands back looks for clients that are left waiting: soon at first, then less often. */
const FIRST_LOOK_MS = 4;
const LONGEST_LOOK_MS = 50;
/** Node's number for a TCP or pipe handle that is not a server's. */
const CONNECTION_HANDLE = 0;

/** A listening socket as all threads know it. The main thread owns the descriptor. */
export interface SharedSocket {
  readonly fd: number;
  readonly claims: Claims;
}

/** A thread's part in serving. */
export interface Role {
  /** Whether this thread is to accept on a socket that has these addresses. */
  wants(addresses: string[]): boolean;
  take(claimants: (readonly string[])[], socket: net.Socket): void;
}

interface Entry {
  readonly fd: number;
  claims: Claims;
  /** Watches a copy of the descriptor, while this thread accepts on it. */
  server?: net.Server;
}

/**
 * How to tell a new socket its descriptor. Given a number, Node makes four system calls to learn what
 * it is. A server's own handle knows, and the runtime is pinned, so one of the same class is made.
 */
function wrap(fd: number, server: net.Server | undefined): object {
  if (!server) return { fd };
  const handle = new (Object(server)._handle.constructor)(CONNECTION_HANDLE);
  if (handle.open(fd) === 0) return { handle };
  handle.close();
  return { fd };
}

/**
 * Accepts connections for one thread. Left to itself, the system gives most of them to the same
 * thread. So a worker that has more than its share stands back, and calls on the one with the fewest.
 */
export class Acceptor {
  readonly #role: Role;
  readonly #system: SystemCalls;
  readonly #log: Logger;
  readonly #vitals: Vitals | undefined;
  readonly #checkDescriptors: () => void;
  readonly #entries = new Map<number, Entry>();
  /** The sockets that this thread wants but does not watch for now. */
  readonly #paused = new Set<Entry>();
  #look?: NodeJS.Timeout;

  /** Without `vitals` it shares its sockets with no other thread. */
  constructor(role: Role, system: SystemCalls, log: Logger, vitals?: Vitals) {
    this.#role = role;
    this.#system = system;
    this.#log = log;
    this.#vitals = vitals;
    this.#checkDescriptors = descriptorCheck(log);
    vitals?.onTurn(() => this.#resume());
  }

  share({ fd, claims }: SharedSocket): void {
    const entry = this.#entries.getOrInsert(fd, { fd, claims });
    entry.claims = claims;
    this.#update(entry);
  }

  withdraw(fd: number): void {
    const entry = this.#entries.get(fd);
    this.#entries.delete(fd);
    if (entry) this.#leave(entry);
  }

  /** Takes the clients that still wait on a socket which is about to be closed. */
  drain(socket: SharedSocket): void {
    for (let taken = 0; taken < BACKLOG && this.#acceptWaiting(socket); taken++);
  }

  /** Asks the role anew which sockets it wants. */
  refresh(): void {
    for (const entry of this.#entries.values()) this.#update(entry);
  }

  #update(entry: Entry): void {
    if (this.#role.wants([...entry.claims.values()].flat())) this.#watch(entry);
    else this.#leave(entry);
  }

  #watch(entry: Entry): void {
    if (entry.server) return;
    const copy = this.#system.duplicate(entry.fd);
    if (copy < 0) {
      this.#checkDescriptors();
      return this.#pause(entry);
    }
    this.#paused.delete(entry);
    entry.server = listenOn(copy)
      .on('error', (error) => this.#log.error('cannot accept a connection', { error }))
      .on('connection', (socket) => this.#onConnection(entry, socket));
  }

  #leave(entry: Entry): void {
    this.#paused.delete(entry);
    entry.server?.close();
    entry.server = undefined;
  }

  #onConnection(entry: Entry, first: net.Socket): void {
    this.#take(entry, first);
    for (let taken = 1; entry.server; taken++) {
      if (this.#vitals?.passTurn()) {
        clearTimeout(this.#look);
        this.#look = undefined;
        return this.#pause(entry);
      }
      if (taken === MOST_AT_ONCE || !this.#acceptWaiting(entry)) return;
    }
  }

  #acceptWaiting(entry: Entry): boolean {
    const fd = this.#system.accept(entry.fd);
    if (fd < 0) return false;
    // It has `noDelay` from the listener. The last option is that behind a server's `pauseOnConnect`.
    const options = { allowHalfOpen: true, noDelay: true, pauseOnCreate: true };
    this.#take(entry, new net.Socket(Object.assign(options, wrap(fd, entry.server))));
    return true;
  }

  #take({ claims }: Entry, socket: net.Socket): void {
    this.#checkDescriptors();
    this.#role.take(claimantsOf(claims, socket), socket);
  }

  #pause(entry: Entry): void {
    this.#leave(entry);
    this.#paused.add(entry);
    this.#lookIn(FIRST_LOOK_MS, 1);
  }

  #resume(): void {
    for (const entry of this.#paused) this.#watch(entry);
  }

  #lookIn(delay: number, most: number): void {
    this.#look ??= setTimeout(() => this.#lookForWaiting(delay, most), delay).unref();
  }

  /** Clients wait only if the others are busy. The longer that lasts, the more are taken here. */
  #lookForWaiting(delay: number, most: number): void {
    if (!this.#vitals?.passTurn()) this.#resume();
    let found = false;
    for (const entry of this.#paused) {
      for (let taken = 0; taken < most && this.#acceptWaiting(entry); taken++) found = true;
    }
    this.#look = undefined;
    if (this.#paused.size === 0) return;
    if (found) this.#lookIn(1, Math.min(most * 2, MOST_AT_ONCE));
    else this.#lookIn(Math.min(delay * 2, LONGEST_LOOK_MS), 1);
  }
}
