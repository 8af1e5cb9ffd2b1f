// The addresses of a peer (RFC 9000, sections 8 and 9). One that has not proved to be the peer's gets
// at most three times what has come from it, so that nobody can aim the server at a third party.
import { randomBytes } from 'node:crypto';
import type { PeerId, PeerIds } from './connection-ids.ts';

const AMPLIFICATION = 3;
/** A challenge is repeated so often, with a pause that doubles, before its path is given up. */
const CHALLENGES = 4;
const SHORTEST_PAUSE_MS = 200;

/** The two ends of a datagram. */
export interface Route {
  readonly remoteAddress: string;
  readonly remotePort: number;
  readonly localAddress: string;
}

/** What QUIC needs of UDP. */
export interface DatagramSender {
  /** Whether a datagram that is too large is dropped on its way, rather than fragmented. */
  readonly forbidsFragments: boolean;
  /** Sends `bytes` up to `end` as datagrams of `size` bytes, of which the last may be shorter. */
  send(route: Route, bytes: Buffer, end: number, size: number): void;
}

export const isSameRoute = (a: Route, b: Route): boolean =>
  a === b ||
  (a.remotePort === b.remotePort &&
    a.remoteAddress === b.remoteAddress &&
    a.localAddress === b.localAddress);

export class Path {
  readonly route: Route;
  peerId: PeerId;
  /** The ID that the peer last sent to on this path. */
  ownId = '';
  isValidated = false;
  received = 0;
  sent = 0;
  /** When the next challenge is due, and those that are unanswered, with whether each had full size. */
  challengeAt = Infinity;
  readonly challenges = new Map<string, boolean>();

  constructor(route: Route, peerId: PeerId) {
    this.route = route;
    this.peerId = peerId;
  }

  /** How many bytes may be sent on it now. */
  get allowance(): number {
    return this.isValidated ? Infinity : AMPLIFICATION * this.received - this.sent;
  }
}

export class Paths {
  current: Path;
  /** The last path that was known to work, and the last that the peer has probed. */
  #fallback: Path | undefined = undefined;
  #probed: Path | undefined = undefined;
  readonly #ids: PeerIds;

  constructor(route: Route, ids: PeerIds) {
    this.current = new Path(route, ids.first);
    this.#ids = ids;
  }

  get deadline(): number {
    return Math.min(this.current.challengeAt, this.#fallback?.challengeAt ?? Infinity);
  }

  get #all(): Path[] {
    return [this.current, this.#fallback, this.#probed].filter((path) => path !== undefined);
  }

  /** The path of an authentic packet that has not come on the current one. */
  other(route: Route, ownId: string): Path {
    const known = this.#all.find((path) => isSameRoute(path.route, route));
    if (known) return known;
    // A peer that moves on purpose changes its ID, so that it cannot be followed. So must we.
    const hasNewId = ownId !== this.current.ownId;
    const path = new Path(route, (hasNewId && this.#ids.spare()) || this.current.peerId);
    this.#change(() => (this.#probed = path));
    return path;
  }

  /** Follows the peer. The path that it has left is challenged too, in case the move was forged. */
  migrate(path: Path, now: number): void {
    const left = this.current;
    this.#change(() => {
      if (this.#probed === path) this.#probed = undefined;
      if (this.#fallback === path) this.#fallback = undefined;
      if (left.isValidated) this.#fallback = left;
      this.current = path;
    });
    for (const each of [path, left]) each.challenges.clear();
    path.challengeAt = path.isValidated ? Infinity : now;
    left.challengeAt = now;
  }

  /**
   * Has `send` make the challenges that are due, and tell whether each had full size. Goes back to
   * the earlier path if the current one has not answered.
   */
  challenge(now: number, timeout: number, send: (path: Path, data: string) => boolean): void {
    for (const path of [this.current, this.#fallback]) {
      if (!path || path.challengeAt > now) continue;
      const { size } = path.challenges;
      const isLast = size >= (path === this.current ? CHALLENGES : 1);
      path.challengeAt = isLast ? Infinity : now + Math.max(timeout, SHORTEST_PAUSE_MS) * 2 ** size;
      const data = randomBytes(8).toString('latin1');
      if (!isLast) path.challenges.set(data, send(path, data));
      else if (path === this.current && this.#fallback) this.migrate(this.#fallback, now);
    }
  }

  /** An answer to a small challenge proves the address, and the size is then tried with another. */
  responded(data: string, now: number): void {
    const path = this.#all.find(({ challenges }) => challenges.has(data));
    if (!path) return;
    path.isValidated = true;
    path.challengeAt = path.challenges.get(data) ? Infinity : now;
    path.challenges.clear();
  }

  /** Replaces the IDs that the peer has had retired. */
  renewIds(): void {
    const ids = this.#ids;
    for (const path of this.#all) {
      if (!ids.isActive(path.peerId)) path.peerId = ids.spare() ?? ids.any();
    }
  }

  /** Retires the IDs that no path uses after `change`. */
  #change(change: () => void): void {
    const before = this.#all;
    change();
    const used = this.#all.map(({ peerId }) => peerId);
    for (const { peerId } of before) if (!used.includes(peerId)) this.#ids.retire(peerId);
  }
}
