// Puts frames into packets and packets into datagrams, as fast as the path and the window allow.
import { randomInt } from 'node:crypto';
import { Writer } from '../wire.ts';
import type { Acknowledgements } from './acks.ts';
import type { ReceiveBuffer, SendBuffer } from './buffers.ts';
import { Type, type ControlQueue, type SentFrame } from './frames.ts';
import { TAG_SIZE, type KeyRing } from './keys.ts';
import { Level, SMALLEST_MTU, VERSION } from './packets.ts';
import type { DatagramSender, Path, Paths } from './paths.ts';
import type { Flight, Recovery } from './recovery.ts';
import type { Streams } from './streams.ts';

/** A connection sends this many datagrams before it is the turn of the next. */
const DATAGRAMS_PER_TURN = 88;
/** For the longest header that has no token, an ACK frame, and a tag. */
const SMALLEST_ROOM = 100;
/** The sizes to try, for Ethernet under IPv6 and for common tunnels, once so much has been sent. */
const MTU = { candidates: [1452, 1452, 1392, 1392, 1342, 1342], afterBytes: 64 * 1024 };
/** After so many probe timeouts, or losses of large packets alone, the path may have become narrower. */
const BLACK_HOLE = { signs: 3, retryAfterBytes: 2 ** 22 };
/** Of what a new address may be sent, this much is kept for the challenges that are to prove it. */
const CHALLENGE_RESERVE = 200;

/** All connections of a thread write here, and the socket has sent it before the next one does. */
const output = Buffer.from(new ArrayBuffer(64_000));

/** What belongs to one encryption level. */
export interface Space {
  readonly level: Level;
  readonly keys: KeyRing;
  readonly acks: Acknowledgements;
  readonly flight: Flight;
  readonly cryptoIn: ReceiveBuffer;
  readonly cryptoOut: SendBuffer;
}

/** A packet in `output` that is not sealed yet. */
interface Draft {
  readonly space: Space;
  readonly start: number;
  readonly numberAt: number;
  readonly payloadAt: number;
  end: number;
  readonly frames: SentFrame[];
  elicitsAck: boolean;
}

export interface SenderParts {
  readonly isServer: boolean;
  readonly socket: DatagramSender;
  readonly spaces: readonly [Space, Space, Space];
  readonly recovery: Recovery;
  readonly control: ControlQueue;
  readonly streams: Streams;
  readonly paths: Paths;
  readonly ownId: string;
  /** What a client has had from a Retry packet. */
  readonly token: string;
}

export class Sender {
  readonly #parts: SenderParts;
  #mtuProbe = { afterBytes: MTU.afterBytes, attempt: 0, isInFlight: false };
  #nextSkip = randomInt(16, 256);

  constructor(parts: SenderParts) {
    this.#parts = parts;
  }

  /** Sends what it may. Returns when to call it again, if only time stands in the way. */
  flush(now: number): number {
    const { socket, recovery, paths, spaces } = this.#parts;
    const path = paths.current;
    if (socket.forbidsFragments && recovery.isConfirmed) this.#discoverMtu(path, now);
    const { mtu } = recovery.congestion;
    let [at, resumeAt] = [0, now];
    for (let count = 0; count < DATAGRAMS_PER_TURN; count++) {
      const sendAt = spaces.some(this.#hasFrames) ? recovery.sendAt(now) : Infinity;
      const end = this.#datagram(path, at, Math.min(mtu, this.#allowance), sendAt <= now, now);
      if (end === at) {
        resumeAt = sendAt > now ? sendAt : Infinity;
        break;
      }
      path.sent += end - at;
      const isLastOfBatch = end - at < mtu || end + mtu > output.length;
      if (isLastOfBatch) socket.send(path.route, output, end, mtu);
      at = isLastOfBatch ? 0 : end;
    }
    if (at > 0) socket.send(path.route, output, at, mtu);
    return resumeAt;
  }

  /** Whether the current path allows any packet. */
  get maySend(): boolean {
    return this.#allowance >= SMALLEST_ROOM;
  }

  /** Sends a PATH_CHALLENGE or PATH_RESPONSE frame by itself. Returns whether it had full size. */
  sendPathFrame(path: Path, type: number, data: string): boolean {
    const writer = new Writer(output);
    const draft = this.#begin(this.#parts.spaces[Level.application], path, writer);
    this.#finish(draft, writer.byte(type).text(data));
    const size = path.allowance >= SMALLEST_MTU ? SMALLEST_MTU : draft.end;
    if (size <= path.allowance) this.#sendAlone(path, [draft], size, 0);
    return size === SMALLEST_MTU;
  }

  /** Sends a frame that ends the connection, at every level that the peer may be at. Gives the datagram. */
  sendClose(write: (writer: Writer, level: Level) => void): Buffer | undefined {
    const { spaces, paths, isServer } = this.#parts;
    const writer = new Writer(output);
    const drafts = spaces
      .filter(({ keys }) => keys.sending)
      .map((space) => {
        const draft = this.#begin(space, paths.current, writer);
        write(writer, space.level);
        return this.#finish(draft, writer);
      });
    const isPadded = !isServer && drafts[0]?.space.level === Level.initial;
    const size = Math.max(writer.at, isPadded ? SMALLEST_MTU : 0);
    if (size === 0 || size > paths.current.allowance) return undefined;
    this.#sendAlone(paths.current, drafts, size, 0);
    return output.subarray(0, size);
  }

  get #allowance(): number {
    const { paths, recovery } = this.#parts;
    return paths.current.allowance - (recovery.isConfirmed ? CHALLENGE_RESERVE : 0);
  }

  readonly #hasFrames = ({ level, keys, flight, cryptoOut }: Space): boolean => {
    if (!keys.sending) return false;
    if (flight.probes > 0 || cryptoOut.isPending) return true;
    const { control, streams } = this.#parts;
    return level === Level.application && (streams.isPending || !control.isEmpty);
  };

  /** Writes one datagram at `start`, and returns its end. */
  #datagram(path: Path, start: number, size: number, isWindowOpen: boolean, now: number): number {
    const { spaces, isServer, token } = this.#parts;
    const writer = new Writer(output, start, start + size);
    const drafts: Draft[] = [];
    let isPadded = false;
    for (const space of spaces) {
      const { level, keys, acks, flight } = space;
      const isInitial = level === Level.initial;
      if (!keys.sending || writer.room < SMALLEST_ROOM + (isInitial ? token.length : 0)) continue;
      const mayElicit = (isWindowOpen || flight.probes > 0) && (!isInitial || size >= SMALLEST_MTU);
      const hasFrames = mayElicit && this.#hasFrames(space);
      if (!hasFrames && acks.dueAt > now) continue;
      const draft = this.#begin(space, path, writer);
      if (acks.isWanted) {
        acks.write(writer, now);
        keys.acknowledged();
      }
      if (hasFrames) this.#fill(draft, writer);
      const isEmpty = writer.at === draft.payloadAt;
      this.#finish(draft, writer);
      if (isEmpty) writer.at = draft.start;
      else drafts.push(draft);
      isPadded ||= !isEmpty && isInitial && (draft.elicitsAck || !isServer);
    }
    if (drafts.length === 0) return start;
    // Only datagrams of one size can leave in one system call.
    const end =
      writer.room < 24 ? writer.end : Math.max(writer.at, isPadded ? start + SMALLEST_MTU : 0);
    this.#seal(drafts, end, now, false);
    return end;
  }

  #fill(draft: Draft, writer: Writer): void {
    const { space, frames } = draft;
    const { control, streams } = this.#parts;
    while (space.cryptoOut.isPending && writer.room >= 24) {
      const piece = space.cryptoOut.take(writer.room - 11, Infinity);
      if (!piece) break;
      piece.write(writer.byte(Type.crypto).varint(piece.offset));
      frames.push(piece);
    }
    if (space.level === Level.application) {
      if (!control.isEmpty) control.write(writer, frames);
      streams.fill(writer, frames);
    }
    const needsPing = frames.length === 0 && space.flight.probes > 0 && writer.room > 0;
    if (needsPing) writer.byte(Type.ping);
    draft.elicitsAck = needsPing || frames.length > 0;
  }

  /** Writes a header, whose number and length `#seal` fills in, and sets room aside for the tag. */
  #begin(space: Space, path: Path, writer: Writer): Draft {
    const { level, flight, keys } = space;
    const { id } = path.peerId;
    const start = writer.at;
    const distance = flight.nextNumber - flight.largestAcknowledged;
    const size = distance < 2 ** 14 ? 2 : 4;
    if (level === Level.application) {
      keys.updateIfDue(flight.nextNumber, flight.largestAcknowledged);
      writer.byte(0x40 | (keys.phase << 2) | (size - 1)).text(id);
    } else {
      const { ownId, token } = this.#parts;
      writer.byte((level === Level.initial ? 0xc0 : 0xe0) | (size - 1)).uint32(VERSION);
      writer.byte(id.length).text(id).byte(ownId.length).text(ownId);
      if (level === Level.initial) writer.varint(token.length).text(token);
      writer.at += 2;
    }
    const numberAt = writer.at;
    writer.at += size;
    writer.end -= TAG_SIZE;
    return { space, start, numberAt, payloadAt: writer.at, end: 0, frames: [], elicitsAck: false };
  }

  #finish(draft: Draft, writer: Writer): Draft {
    // The header's mask is made from the bytes that begin four after the packet number does.
    if (writer.at < draft.numberAt + 4) writer.zeros(draft.numberAt + 4 - writer.at);
    writer.end += TAG_SIZE;
    draft.end = writer.at += TAG_SIZE;
    return draft;
  }

  /** Pads the last packet to `end`, and numbers, encrypts and records them all. */
  #seal(drafts: Draft[], end: number, now: number, isOversized: boolean): void {
    const last = drafts.at(-1);
    if (last && last.end < end) {
      output.fill(0, last.end - TAG_SIZE, end);
      last.end = end;
    }
    for (const draft of drafts) {
      const { space, start, numberAt, payloadAt, frames } = draft;
      const { level, flight, keys } = space;
      if (level === Level.application && flight.nextNumber >= this.#nextSkip) {
        flight.skipped = flight.nextNumber++;
        this.#nextSkip += randomInt(1024, 16_384);
      }
      const number = flight.nextNumber++;
      const size = payloadAt - numberAt;
      output.writeUIntBE(number % 256 ** size, numberAt, size);
      if (level !== Level.application)
        output.writeUInt16BE(0x4000 | (draft.end - numberAt), numberAt - 2);
      keys.sending?.seal(output, draft, number);
      if (!draft.elicitsAck) continue;
      const packet = { number, sentAt: now, size: draft.end - start, frames, isOversized };
      this.#parts.recovery.sent(level, packet);
    }
  }

  #sendAlone(path: Path, drafts: Draft[], size: number, now: number): void {
    this.#seal(drafts, size, now, size > this.#parts.recovery.congestion.mtu);
    path.sent += size;
    this.#parts.socket.send(path.route, output, size, size);
  }

  /** Finds out whether larger datagrams get through (RFC 8899), by sending one that is only padding. */
  #discoverMtu(path: Path, now: number): void {
    const { recovery, spaces, streams } = this.#parts;
    const { congestion } = recovery;
    if (congestion.mtu > SMALLEST_MTU) {
      if (Math.max(recovery.timeouts, recovery.largeLosses) < BLACK_HOLE.signs) return;
      congestion.mtu = SMALLEST_MTU;
      const afterBytes = path.sent + BLACK_HOLE.retryAfterBytes;
      this.#mtuProbe = { afterBytes, attempt: 0, isInFlight: false };
    }
    const probe = this.#mtuProbe;
    const size = Math.min(MTU.candidates[probe.attempt] ?? 0, recovery.peer.largestDatagram);
    if (size <= SMALLEST_MTU || probe.isInFlight || path.sent < probe.afterBytes) return;
    if (!path.isValidated || !streams.isPending || recovery.sendAt(now) > now) return;
    const writer = new Writer(output);
    const draft = this.#begin(spaces[Level.application], path, writer);
    draft.elicitsAck = probe.isInFlight = true;
    draft.frames.push({
      acknowledged: () => {
        congestion.mtu = size;
        probe.isInFlight = false;
      },
      lost: () => {
        probe.attempt++;
        probe.isInFlight = false;
      },
    });
    this.#sendAlone(path, [this.#finish(draft, writer.byte(Type.ping))], size, now);
  }
}
