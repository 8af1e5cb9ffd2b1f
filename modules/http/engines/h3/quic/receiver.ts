// Takes a connection's datagrams apart, and hands each frame to the part that it is for.
import { detach, Reader } from '../wire.ts';
import type { OwnIds, PeerIds } from './connection-ids.ts';
import { Code, TransportError, violation } from './errors.ts';
import { readFrame, Type, type Frame } from './frames.ts';
import { TAG_SIZE } from './keys.ts';
import { Level, readHeader, SMALLEST_MTU, type Header } from './packets.ts';
import { isSameRoute, type Path, type Route } from './paths.ts';
import type { Sender, SenderParts, Space } from './sender.ts';
import type { Streams } from './streams.ts';

/** Of the handshake's bytes at one level, and the stretches of them that wait behind gaps. */
const CRYPTO = { mostBytes: 128 * 1024, mostFragments: 256 };
/** Packets that have overtaken their keys, and how often a handshake is repeated ahead of its timer. */
const MOST_EARLY_PACKETS = 8;
const MOST_EARLY_REPEATS = 3;

const LEVELS = new Map<Header['type'], Level>([
  ['initial', Level.initial],
  ['handshake', Level.handshake],
  ['short', Level.application],
]);
const OF_HANDSHAKE = new Set<Frame['kind']>(['padding', 'ping', 'ack', 'crypto', 'close']);
const NOT_ELICITING = new Set<Frame['kind']>(['padding', 'ack', 'close', 'applicationClose']);
const PROBING = new Set<Frame['kind']>([
  'padding',
  'pathChallenge',
  'pathResponse',
  'newConnectionId',
]);

/** What it reads of its connection. */
interface ConnectionState extends Pick<SenderParts, 'isServer' | 'spaces' | 'recovery' | 'paths'> {
  readonly state: 'handshaking' | 'open' | 'closed';
  readonly hasHeard: boolean;
}

/** Where frames go, and the changes of the connection that they bring about. */
interface ReceiverParts {
  readonly ownIds: OwnIds;
  readonly peerIds: PeerIds;
  readonly streams: Streams;
  readonly sender: Sender;
  confirm(): void;
  discard(level: Level): void;
  migrate(path: Path, now: number): void;
  closed(fault: string | undefined, farewell: { code: number; reason: string }): void;
}

export class Receiver {
  /** When the last authentic packet came. */
  heardAt = performance.now();
  readonly #connection: ConnectionState;
  readonly #parts: ReceiverParts;
  #early: { bytes: Buffer; route: Route }[] = [];
  #earlyRepeats = 0;

  constructor(connection: ConnectionState, parts: ReceiverParts) {
    this.#connection = connection;
    this.#parts = parts;
  }

  /** Takes the datagram that begins with `first` and goes on until `end`. It is decrypted in place. */
  take(bytes: Buffer, first: Header, end: number, route: Route): void {
    const [size, { current }] = [end - first.start, this.#connection.paths];
    if (isSameRoute(route, current.route)) current.received += size;
    else if (!this.#connection.recovery.isConfirmed) return;
    let header: Header | undefined = first;
    while (header?.destination === first.destination && this.#connection.state !== 'closed') {
      const isTooSmall =
        header.type === 'initial' && this.#connection.isServer && size < SMALLEST_MTU;
      if (!isTooSmall) this.#receivePacket(bytes, header, route);
      header = header.end < end ? readHeader(bytes, header.end, end) : undefined;
    }
    if (this.#early.length > 0) this.#receiveEarly();
  }

  clear(): void {
    this.#early = [];
  }

  #receivePacket(bytes: Buffer, header: Header, route: Route): void {
    const level = LEVELS.get(header.type);
    if (level === undefined) return;
    const space = this.#connection.spaces[level];
    const { keys, acks, flight } = space;
    const isEarly =
      level === Level.application ? this.#connection.state !== 'open' : !keys.receiving;
    if (isEarly || !keys.receiving) {
      const mayWait = level !== Level.initial && this.#connection.state === 'handshaking';
      if (!mayWait || this.#early.length === MOST_EARLY_PACKETS) return;
      return void this.#early.push({
        bytes: detach(bytes.subarray(header.start, header.end)),
        route,
      });
    }
    const number = keys.receiving.unmask(bytes, header, acks.largest + 1);
    if (
      !keys.open(
        bytes,
        header,
        number,
        flight.nextNumber,
        3 * this.#connection.recovery.probeTimeout,
      )
    )
      return;
    if (acks.has(number)) return;
    const first = bytes[header.start] ?? 0;
    if (first & (first >= 0x80 ? 0x0c : 0x18)) throw violation('a packet has reserved bits set');
    const now = (this.heardAt = performance.now());
    if (!this.#connection.isServer && !this.#connection.hasHeard)
      this.#parts.peerIds.first.id = header.source;
    const path = this.#pathOf(header, route);
    if (level === Level.handshake) {
      path.isValidated = true;
      this.#parts.discard(Level.initial);
    }

    const reader = new Reader(bytes, header.numberAt + (first & 3) + 1, header.end - TAG_SIZE);
    if (reader.left === 0) throw violation('a packet has no frames');
    let [elicitsAck, isProbe, challenge] = [false, true, ''];
    while (reader.left > 0 && this.#connection.state !== 'closed' && keys.receiving) {
      const frame = readFrame(reader);
      const { kind } = frame;
      if (level !== Level.application && !OF_HANDSHAKE.has(kind)) {
        throw violation(`the handshake has a ${kind} frame`);
      }
      elicitsAck ||= !NOT_ELICITING.has(kind);
      isProbe &&= PROBING.has(kind);
      if (frame.kind === 'pathChallenge') challenge = frame.data;
      else this.#receiveFrame(frame, space, header, now);
    }
    if (this.#connection.state === 'closed' || !keys.receiving) return;
    // One answer for each packet, so that no queue of them can grow.
    if (challenge) this.#parts.sender.sendPathFrame(path, Type.pathResponse, challenge);
    if (path !== this.#connection.paths.current && !isProbe && number > acks.largest) {
      this.#parts.migrate(path, now);
    }
    acks.add(number, elicitsAck, level !== Level.application, now);
  }

  #pathOf({ destination, start, end }: Header, route: Route): Path {
    const { current } = this.#connection.paths;
    const path = isSameRoute(route, current.route)
      ? current
      : this.#connection.paths.other(route, destination);
    if (path !== current) path.received += end - start;
    path.ownId = destination;
    return path;
  }

  #receiveFrame(frame: Frame, space: Space, header: Header, now: number): void {
    switch (frame.kind) {
      case 'padding':
      case 'ping':
      case 'blocked':
      case 'pathChallenge':
        return;
      case 'ack':
        return this.#connection.recovery.acknowledge(space.level, frame, now);
      case 'crypto':
        return this.#receiveCrypto(space, frame.offset, frame.bytes);
      case 'newConnectionId':
        this.#parts.peerIds.add(frame);
        return this.#connection.paths.renewIds();
      case 'retireConnectionId':
        return this.#parts.ownIds.retire(frame.sequence, header.destination);
      case 'pathResponse':
        return this.#connection.paths.responded(frame.data, now);
      case 'newToken':
      case 'handshakeDone':
        if (this.#connection.isServer) throw violation(`a client has sent a ${frame.kind} frame`);
        return frame.kind === 'handshakeDone' ? this.#parts.confirm() : undefined;
      case 'close':
      case 'applicationClose': {
        const { kind, code, reason } = frame;
        const isFault = kind === 'close' && code !== Code.none;
        const fault = `the peer has closed with 0x${code.toString(16)} ${reason}`.trimEnd();
        return this.#parts.closed(isFault ? fault : undefined, { code, reason });
      }
      default:
        return this.#parts.streams.receive(frame);
    }
  }

  #receiveCrypto({ level, cryptoIn }: Space, offset: number, bytes: Buffer): void {
    if (offset + bytes.length > CRYPTO.mostBytes || cryptoIn.waiting >= CRYPTO.mostFragments) {
      throw new TransportError(Code.cryptoBuffer, 'the handshake is too large');
    }
    const isRepeat = level === Level.initial && offset === 0 && cryptoIn.delivered > 0;
    if (isRepeat && this.#connection.isServer && this.#earlyRepeats++ < MOST_EARLY_REPEATS) {
      this.#connection.recovery.repeatHandshake();
    }
    cryptoIn.add(offset, bytes);
  }

  #receiveEarly(): void {
    for (const { bytes, route } of this.#early.splice(0)) {
      const header = readHeader(bytes, 0, bytes.length);
      if (header && this.#connection.state !== 'closed') this.#receivePacket(bytes, header, route);
    }
  }
}
