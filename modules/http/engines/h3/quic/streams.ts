// The streams of one connection, with their states, limits and flow control (RFC 9000, sections 2
// to 4). A peer gets credit only for what the application has consumed, and a new stream only for
// one that the application has released, so backpressure reaches all the way to it.
import { isUnidirectional, type QuicEvents } from '../transport.ts';
import { varintSize, type Writer } from '../wire.ts';
import { ReceiveBuffer, SendBuffer, type Account } from './buffers.ts';
import { Code, TransportError } from './errors.ts';
import { Type, type ControlQueue, type SentFrame, type StreamFrame } from './frames.ts';
import { DEFAULT_PARAMETERS, type Parameters } from './parameters.ts';
import type { Recovery } from './recovery.ts';

const KIB = 1024;
/** A stream's window doubles while its reader keeps up. All windows together grow by `growth`. */
const WINDOW = { first: 64 * KIB, largest: 4096 * KIB, growth: 8192 * KIB };
/** The connection's window is wider than those of all its streams, so that none starves another. */
const CONNECTION_WINDOW = { size: 16_384 * KIB, step: 1024 * KIB };
/** A reader keeps up if it takes half a window within four round trips, or within this time. */
const PROMPT_MS = 20;
/** Stretches of one stream that wait behind a gap. The widest window has 3,500 full packets. */
const MOST_FRAGMENTS = 8192;
/** About what a request costs before it holds any data, here and on the thread that serves it. */
const REQUEST_BYTES = 4 * KIB;
/** A stream sends this much before it is the turn of the next. */
const TURN_BYTES = 16 * KIB;

/** What we allow a peer. */
export const STREAM_LIMITS = {
  maxData: CONNECTION_WINDOW.size,
  ownStreamData: WINDOW.first,
  peerStreamData: WINDOW.first,
  unidirectionalData: WINDOW.first,
  bidirectionalStreams: 100,
  unidirectionalStreams: 16,
} satisfies Partial<Parameters>;

const firstLimit = (id: number) =>
  isUnidirectional(id) ? STREAM_LIMITS.unidirectionalStreams : STREAM_LIMITS.bidirectionalStreams;

const NOTHING = Buffer.alloc(0);

/** The half of a stream that the peer sends on. */
interface Inbound {
  readonly buffer: ReceiveBuffer;
  /** The end of the furthest bytes that have arrived. */
  highest: number;
  consumed: number;
  limit: number;
  window: number;
  raisedAt: number;
  finalSize: number;
  /** `reading` until the application has had the end, or can no longer have it. */
  state: 'reading' | 'read' | 'discarding';
}

interface Outbound {
  readonly buffer: SendBuffer;
  limit: number;
  /** The limit that the peer was last told we are waiting at. */
  blockedAt: number;
  reset: 'none' | 'sent' | 'acknowledged';
}

interface Stream {
  readonly id: number;
  inbound: Inbound | undefined;
  outbound: Outbound | undefined;
  isReleased: boolean;
}

/** For one of the four kinds of streams: how many there have been, and how many there may be. */
interface Kind {
  opened: number;
  limit: number;
}

export interface StreamsOwner {
  readonly isServer: boolean;
  readonly account: Account;
  readonly control: ControlQueue;
  readonly recovery: Recovery;
  readonly events: QuicEvents;
}

const wrongState = (id: number, why: string) =>
  new TransportError(Code.streamState, `the stream ${id} ${why}`);

export class Streams {
  readonly #owner: StreamsOwner;
  readonly #all = new Map<number, Stream>();
  /** Those with something to send, in the order of their turns, and those that the peer holds back. */
  readonly #ready = new Set<Stream>();
  readonly #blocked = new Set<Stream>();
  readonly #kinds: Kind[];
  #peer = DEFAULT_PARAMETERS;
  #current: Stream | undefined = undefined;
  #turnBytes = 0;
  #sending = { total: 0, limit: 0, blockedAt: -1 };
  #receiving = { total: 0, consumed: 0, limit: CONNECTION_WINDOW.size, grown: 0 };

  constructor(owner: StreamsOwner) {
    this.#owner = owner;
    this.#kinds = [0, 1, 2, 3].map((id) => ({
      opened: 0,
      limit: this.#isOwn(id) ? 0 : firstLimit(id),
    }));
  }

  get isPending(): boolean {
    return this.#current !== undefined || this.#ready.size > 0;
  }

  /** Whether an exchange is under way. Unidirectional streams may stay open for ever. */
  get isBusy(): boolean {
    return this.#all.keys().some((id) => !isUnidirectional(id));
  }

  /** Whether the peer has all that has been written in exchanges. */
  get isFlushed(): boolean {
    return this.#all
      .values()
      .every(({ id, outbound }) => isUnidirectional(id) || outbound?.buffer.isFlushed);
  }

  /** Takes the limits that the peer has declared. */
  begin(peer: Parameters): void {
    const first = Number(this.#owner.isServer);
    this.#peer = peer;
    this.#sending.limit = peer.maxData;
    this.#kindOf(first).limit = peer.bidirectionalStreams;
    this.#kindOf(first + 2).limit = peer.unidirectionalStreams;
  }

  write(id: number, bytes: Uint8Array, isLast: boolean): void {
    if (this.#isOwn(id)) this.#openUpTo(id);
    const stream = this.#all.get(id);
    stream?.outbound?.buffer.write(bytes, isLast);
    if (stream) this.#update(stream);
  }

  consume(id: number, length: number, now: number): void {
    const inbound = this.#all.get(id)?.inbound;
    if (!inbound || inbound.state === 'discarding') return;
    const { account, control, recovery } = this.#owner;
    const taken = Math.min(length, inbound.buffer.delivered - inbound.consumed);
    account.add(-taken);
    this.#credit(inbound, taken);
    const { window, consumed, limit, finalSize, raisedAt } = inbound;
    if (finalSize < Infinity || limit - consumed > window / 2) return;
    const keepsUp = now - raisedAt < Math.max(4 * recovery.roundTrip.smoothed, PROMPT_MS);
    const hasRoom = window < WINDOW.largest && this.#receiving.grown + window <= WINDOW.growth;
    if (keepsUp && hasRoom && !account.isTight) {
      this.#receiving.grown += window;
      inbound.window *= 2;
    }
    inbound.raisedAt = now;
    inbound.limit = consumed + inbound.window;
    control.set(`window ${id}`, {
      write: (writer) =>
        inbound.state === 'reading' &&
        writer.byte(Type.maxStreamData).varint(id).varint(inbound.limit),
    });
  }

  reset(id: number, code: number): void {
    const stream = this.#all.get(id);
    const outbound = stream?.outbound;
    if (!stream || outbound?.reset !== 'none') return;
    const { buffer } = outbound;
    if (buffer.hasSentEnd && buffer.isFlushed) return;
    buffer.clear();
    outbound.reset = 'sent';
    this.#owner.control.set(`reset ${id}`, {
      write: (writer) =>
        writer.byte(Type.resetStream).varint(id).varint(code).varint(buffer.offset),
      acknowledged: () => {
        outbound.reset = 'acknowledged';
        this.#update(stream);
      },
    });
  }

  release(id: number, code: number): void {
    const stream = this.#all.get(id);
    if (!stream || stream.isReleased) return;
    const { inbound, outbound } = stream;
    stream.isReleased = true;
    if (outbound && !outbound.buffer.isEnded) this.reset(id, code);
    if (inbound) this.#discard(inbound);
    if (inbound?.finalSize === Infinity) {
      this.#owner.control.set(`stop ${id}`, {
        write: (writer) =>
          inbound.finalSize === Infinity && writer.byte(Type.stopSending).varint(id).varint(code),
      });
    }
    this.#update(stream);
  }

  receive(frame: StreamFrame): void {
    if (frame.kind === 'maxData' || frame.kind === 'maxStreams') {
      const first = Number(this.#owner.isServer);
      const limited =
        frame.kind === 'maxData'
          ? this.#sending
          : this.#kindOf(first + (frame.isUnidirectional ? 2 : 0));
      if (frame.limit <= limited.limit) return;
      limited.limit = frame.limit;
      for (const stream of this.#blocked) this.#update(stream);
      return;
    }
    const isAboutOurs = frame.kind === 'stopSending' || frame.kind === 'maxStreamData';
    const stream = this.#find(frame.stream, isAboutOurs);
    if (!stream) return;
    const { id, inbound, outbound } = stream;
    const events = stream.isReleased ? undefined : this.#owner.events;
    if (frame.kind === 'stream' && inbound) {
      this.#reach(id, inbound, frame.offset + frame.bytes.length, frame.isLast);
      if (inbound.state === 'reading') this.#read(id, inbound, frame.offset, frame.bytes);
      if (!frame.isLast) return;
    } else if (frame.kind === 'resetStream' && inbound) {
      this.#reach(id, inbound, frame.finalSize, true);
      if (inbound.state === 'reading') {
        this.#discard(inbound);
        events?.reset(id, frame.code);
      }
    } else if (frame.kind === 'stopSending' && outbound?.reset === 'none') {
      this.reset(id, frame.code);
      events?.stopped(id, frame.code);
    } else if (frame.kind === 'maxStreamData' && outbound) {
      outbound.limit = Math.max(outbound.limit, frame.limit);
    }
    this.#update(stream);
  }

  /** Fills a packet with STREAM frames. */
  fill(writer: Writer, sent: SentFrame[]): void {
    while (writer.room >= 24) {
      const stream = (this.#current ??= this.#nextTurn());
      const outbound = stream?.outbound;
      if (!stream || !outbound) return;
      const { id } = stream;
      const { buffer } = outbound;
      const [before, hadSentEnd] = [buffer.offset, buffer.hasSentEnd];
      const room = writer.room - 3 - varintSize(id) - varintSize(before);
      const credit = Math.min(outbound.limit - before, this.#sending.limit - this.#sending.total);
      const isAllowed = !this.#isOwn(id) || id / 4 < this.#kindOf(id).limit;
      const piece = isAllowed ? buffer.take(room, credit) : undefined;
      if (!piece) {
        this.#current = undefined;
        if (buffer.isPending) this.#block(stream, outbound);
        continue;
      }
      writer
        .byte(Type.stream + 6 + Number(piece.isLast))
        .varint(id)
        .varint(piece.offset);
      piece.write(writer);
      sent.push(piece);
      const fresh = buffer.offset - before;
      this.#sending.total += fresh;
      if (!stream.isReleased && (fresh > 0 || buffer.hasSentEnd !== hadSentEnd)) {
        this.#owner.events.sent(id, fresh, piece.isLast);
      }
      this.#turnBytes += piece.length;
      if (buffer.isPending && (this.#turnBytes < TURN_BYTES || this.#ready.size === 0)) continue;
      this.#current = undefined;
      if (buffer.isPending) this.#ready.add(stream);
    }
  }

  /** Lets go of everything. */
  clear(): void {
    for (const set of [this.#all, this.#ready, this.#blocked]) set.clear();
    this.#current = undefined;
  }

  #isOwn(id: number): boolean {
    return id % 2 === Number(this.#owner.isServer);
  }

  #kindOf(id: number): Kind {
    return this.#kinds[id % 4] ?? { opened: 0, limit: 0 };
  }

  /** The stream that a frame of the peer's is about; undefined if that has come and gone. */
  #find(id: number, isAboutOurs: boolean): Stream | undefined {
    const [isOwn, kind] = [this.#isOwn(id), this.#kindOf(id)];
    if (isUnidirectional(id) && isOwn !== isAboutOurs) throw wrongState(id, 'goes the other way');
    if (isOwn && id / 4 >= kind.opened) throw wrongState(id, 'has not been opened');
    if (!isOwn && id / 4 >= kind.limit) {
      throw new TransportError(Code.streamLimit, `the stream ${id} is one too many`);
    }
    if (!isOwn) this.#openUpTo(id);
    return this.#all.get(id);
  }

  #openUpTo(last: number): void {
    const kind = this.#kindOf(last);
    while (kind.opened <= last / 4) {
      const id = 4 * kind.opened++ + (last % 4);
      const [isOwn, isOneWay] = [this.#isOwn(id), isUnidirectional(id)];
      const stream: Stream = { id, inbound: undefined, outbound: undefined, isReleased: false };
      if (!isOneWay || !isOwn) stream.inbound = this.#newInbound(id);
      if (!isOneWay || isOwn) {
        const { unidirectionalData, peerStreamData, ownStreamData } = this.#peer;
        stream.outbound = {
          buffer: new SendBuffer(this.#owner.account, () => this.#update(stream)),
          limit: isOneWay ? unidirectionalData : isOwn ? peerStreamData : ownStreamData,
          blockedAt: -1,
          reset: 'none',
        };
      }
      this.#all.set(id, stream);
      if (!isOneWay) this.#owner.account.add(REQUEST_BYTES);
      if (isOwn) continue;
      if (kind.opened === firstLimit(id) / 2) this.#announceLimit(id);
      this.#owner.events.opened(id);
    }
  }

  #newInbound(id: number): Inbound {
    const { account } = this.#owner;
    const buffer = new ReceiveBuffer(account, (bytes) => {
      if (buffer.delivered === inbound.finalSize) inbound.state = 'read';
      account.add(bytes.length);
      this.#owner.events.data(id, bytes, inbound.state === 'read');
    });
    const inbound: Inbound = {
      buffer,
      highest: 0,
      consumed: 0,
      limit: WINDOW.first,
      window: WINDOW.first,
      raisedAt: performance.now(),
      finalSize: Infinity,
      state: 'reading',
    };
    return inbound;
  }

  /** Checks that a stream may have come as far as `end`. */
  #reach(id: number, inbound: Inbound, end: number, isFinal: boolean): void {
    const { finalSize, highest } = inbound;
    const movesEnd = isFinal && (end < highest || (finalSize < Infinity && end !== finalSize));
    if (end > finalSize || movesEnd) {
      throw new TransportError(Code.finalSize, `the stream ${id} has changed its size`);
    }
    const more = Math.max(end - highest, 0);
    this.#receiving.total += more;
    if (end > inbound.limit || this.#receiving.total > this.#receiving.limit) {
      throw new TransportError(Code.flowControl, `the stream ${id} has gone past its window`);
    }
    inbound.highest += more;
    if (isFinal) inbound.finalSize = end;
    if (inbound.state === 'discarding') this.#credit(inbound, more);
  }

  #read(id: number, inbound: Inbound, offset: number, bytes: Buffer): void {
    const { buffer } = inbound;
    buffer.add(offset, bytes);
    if (buffer.waiting > MOST_FRAGMENTS) {
      throw new TransportError(Code.internal, `the stream ${id} has too many gaps`);
    }
    if (inbound.state !== 'reading' || buffer.delivered !== inbound.finalSize) return;
    inbound.state = 'read';
    this.#owner.events.data(id, NOTHING, true);
  }

  #discard(inbound: Inbound): void {
    if (inbound.state === 'discarding') return;
    inbound.state = 'discarding';
    inbound.buffer.clear();
    this.#owner.account.add(inbound.consumed - inbound.buffer.delivered);
    this.#receiving.grown -= inbound.window - WINDOW.first;
    this.#credit(inbound, inbound.highest - inbound.consumed);
  }

  #credit(inbound: Inbound, length: number): void {
    const receiving = this.#receiving;
    inbound.consumed += length;
    receiving.consumed += length;
    const limit = receiving.consumed + CONNECTION_WINDOW.size;
    if (limit - receiving.limit < CONNECTION_WINDOW.step) return;
    receiving.limit = limit;
    this.#owner.control.set('window', {
      write: (writer) => writer.byte(Type.maxData).varint(receiving.limit),
    });
  }

  #nextTurn(): Stream | undefined {
    const [stream] = this.#ready;
    if (stream) this.#ready.delete(stream);
    this.#turnBytes = 0;
    return stream;
  }

  /** Tells the peer, once for each limit, that it holds a stream back. */
  #block(stream: Stream, outbound: Outbound): void {
    const { id } = stream;
    const sending = this.#sending;
    const { control } = this.#owner;
    this.#blocked.add(stream);
    if (outbound.buffer.offset === outbound.limit && outbound.blockedAt < outbound.limit) {
      const limit = (outbound.blockedAt = outbound.limit);
      control.set(`blocked ${id}`, {
        write: (writer) =>
          outbound.limit === limit && writer.byte(Type.streamDataBlocked).varint(id).varint(limit),
      });
    }
    if (sending.total === sending.limit && sending.blockedAt < sending.limit) {
      const limit = (sending.blockedAt = sending.limit);
      control.set('blocked', {
        write: (writer) => sending.limit === limit && writer.byte(Type.dataBlocked).varint(limit),
      });
    }
  }

  /** Gives a stream its turn if it has something to send, and forgets it once it is over. */
  #update(stream: Stream): void {
    const { id, inbound, outbound, isReleased } = stream;
    this.#blocked.delete(stream);
    if (outbound?.buffer.isPending && stream !== this.#current) this.#ready.add(stream);
    const isSent = !outbound || (outbound.buffer.isFlushed && outbound.reset !== 'sent');
    if (!isReleased || !isSent || inbound?.finalSize === Infinity || !this.#all.delete(id)) return;
    const { account, control } = this.#owner;
    if (!isUnidirectional(id)) account.add(-REQUEST_BYTES);
    this.#ready.delete(stream);
    for (const key of ['window', 'stop', 'blocked']) control.delete(`${key} ${id}`);
    if (this.#isOwn(id)) return;
    this.#kindOf(id).limit++;
    this.#announceLimit(id);
  }

  /** A higher limit is not worth a packet until the peer has used half of the first. */
  #announceLimit(id: number): void {
    const kind = this.#kindOf(id);
    const type = Type.maxStreams + Number(isUnidirectional(id));
    if (kind.opened < firstLimit(id) / 2) return;
    this.#owner.control.set(`streams ${type}`, {
      write: (writer) => writer.byte(type).varint(kind.limit),
    });
  }
}
