// One QUIC connection: joins its parts, takes them through the handshake, keeps the timers, and
// closes. Nothing that a peer sends gets out of it as an exception.
import type { QuicConnection, QuicEvents } from '../transport.ts';
import { detach } from '../wire.ts';
import { Acknowledgements } from './acks.ts';
import { Account, ReceiveBuffer, SendBuffer } from './buffers.ts';
import { MOST_IDS, OwnIds, PeerIds, type IdRegistry, type OwnId } from './connection-ids.ts';
import { Code, TransportError } from './errors.ts';
import { ControlQueue, Type, writeClose, type Farewell } from './frames.ts';
import { KeyRing, Keys } from './keys.ts';
import { Level, type Header } from './packets.ts';
import { DEFAULT_PARAMETERS, readParameters, writeParameters } from './parameters.ts';
import { isSameRoute, Paths, type DatagramSender, type Path, type Route } from './paths.ts';
import { Receiver } from './receiver.ts';
import { Recovery } from './recovery.ts';
import { Sender, type Space } from './sender.ts';
import { STREAM_LIMITS, Streams } from './streams.ts';

export const IDLE_TIMEOUT_MS = 30_000;
/** What one connection may hold. Its windows keep an honest peer well below. */
const MOST_BYTES = 48 * 2 ** 20;
const TIMER_SLACK_MS = 10;

/** What a connection needs of its endpoint. */
export interface ConnectionHost extends IdRegistry {
  readonly socket: DatagramSender;
  readonly account: Account;
  /** Has `flush` called at the end of this turn of the event loop. */
  wake(): void;
  /** It is gone, and its last packets have had time to arrive. */
  forget(): void;
  /** An exception that is no fault of the peer's. */
  report(error: unknown): void;
}

/** The TLS side of a connection. */
export interface Handshaker {
  receive(level: Level, bytes: Buffer): void;
  free(): void;
}

/** How a connection begins. A client's side exists so that tests can run both ends. */
export interface Opening {
  readonly isServer: boolean;
  readonly route: Route;
  readonly ownId: OwnId;
  readonly peerId: string;
  /** The ID that the client's Initial packets go to, and the one before it if there was a Retry. */
  readonly initialId: string;
  readonly beforeRetry?: { readonly id: string; readonly token: string };
}

const ignore = () => undefined;
const NO_EVENTS = {
  opened: ignore,
  data: ignore,
  sent: ignore,
  reset: ignore,
  stopped: ignore,
  closed: ignore,
};

export class Connection implements QuicConnection {
  readonly isServer: boolean;
  readonly account: Account;
  readonly control = new ControlQueue();
  readonly recovery = new Recovery();
  readonly spaces: readonly [Space, Space, Space];
  readonly paths: Paths;
  events: QuicEvents = NO_EVENTS;
  handshaker: Handshaker | undefined = undefined;
  /** When the handshake is given up. */
  handshakeDeadline = Infinity;
  /** Until then, or until there is something new to say, nothing is sent. */
  quietUntil = 0;
  state: 'handshaking' | 'open' | 'closed' = 'handshaking';
  readonly #host: ConnectionHost;
  readonly #opening: Opening;
  readonly #ownIds: OwnIds;
  readonly #peerIds: PeerIds;
  readonly #streams: Streams;
  readonly #sender: Sender;
  readonly #receiver: Receiver;
  #pingedAt = 0;
  #finishCode: number | undefined = undefined;
  /** The datagram that closed it, and how many have come since. */
  #farewell: { bytes: Buffer; heard: number } | undefined = undefined;
  #timer: NodeJS.Timeout | undefined = undefined;
  #timerAt = Infinity;

  constructor(host: ConnectionHost, opening: Opening) {
    const { isServer, route, peerId, initialId, beforeRetry } = opening;
    const { control, recovery } = this;
    this.isServer = isServer;
    this.#host = host;
    this.#opening = opening;
    this.account = new Account(MOST_BYTES, host.account);
    this.#ownIds = new OwnIds(opening.ownId, host, control);
    this.#peerIds = new PeerIds(peerId, host, control);
    const paths = (this.paths = new Paths(route, this.#peerIds));
    paths.current.isValidated = !isServer || beforeRetry !== undefined;
    const spaces = (this.spaces = [this.#newSpace(0), this.#newSpace(1), this.#newSpace(2)]);
    Object.assign(spaces[Level.initial].keys, Keys.initial(initialId, isServer));
    const streams = (this.#streams = new Streams(this));
    const [ownId, token] = [opening.ownId.id, isServer ? '' : (beforeRetry?.token ?? '')];
    const { socket } = host;
    this.#sender = new Sender({
      isServer,
      socket,
      spaces,
      recovery,
      control,
      streams,
      paths,
      ownId,
      token,
    });
    this.#receiver = new Receiver(this, {
      ownIds: this.#ownIds,
      peerIds: this.#peerIds,
      streams,
      sender: this.#sender,
      confirm: () => this.#confirm(),
      discard: (level) => this.#discard(level),
      migrate: (path, now) => this.#onPaths(now, () => paths.migrate(path, now)),
      closed: (fault, farewell) => this.#end(fault, undefined, farewell),
    });
  }

  /** Whether any packet has proved to be for this connection. */
  get hasHeard(): boolean {
    return this.spaces.some(({ acks }) => acks.largest >= 0);
  }

  /** The address that the peer has connected from. */
  get origin(): string {
    return this.#opening.route.remoteAddress;
  }

  /** Our transport parameters, for the handshake. */
  ownParameters(): Buffer {
    const { initialId, beforeRetry } = this.#opening;
    const { id, resetToken } = this.#opening.ownId;
    const ofServer = {
      resetToken,
      originalDestination: beforeRetry?.id ?? initialId,
      retrySource: beforeRetry && initialId,
    };
    return writeParameters({
      ...DEFAULT_PARAMETERS,
      ...STREAM_LIMITS,
      ...(this.isServer && ofServer),
      idleTimeout: IDLE_TIMEOUT_MS,
      largestDatagram: 1500,
      connectionIds: MOST_IDS,
      initialSource: id,
    });
  }

  takeParameters(bytes: Buffer): void {
    const peer = (this.recovery.peer = readParameters(bytes, !this.isServer));
    const { first } = this.#peerIds;
    if (peer.initialSource !== first.id) {
      throw new TransportError(
        Code.transportParameter,
        'the handshake names another connection ID',
      );
    }
    if (peer.resetToken) this.#peerIds.use(Object.assign(first, { resetToken: peer.resetToken }));
    this.#streams.begin(peer);
  }

  /** The handshake has succeeded. */
  open(): void {
    this.state = 'open';
    this.handshakeDeadline = Infinity;
    this.#ownIds.supply(this.recovery.peer.connectionIds);
    if (!this.isServer) return;
    this.control.set('done', { write: (writer) => writer.byte(Type.handshakeDone) });
    this.#confirm();
  }

  /** Takes the datagram that begins with `first` and goes on until `end`. It is decrypted in place. */
  receive(bytes: Buffer, first: Header, end: number, route: Route): void {
    if (this.state === 'closed') return this.#repeatFarewell(route, end - first.start);
    this.attempt(() => {
      this.#receiver.take(bytes, first, end, route);
      if (this.account.bytes > this.account.limit) {
        throw new TransportError(Code.internal, 'the connection holds too much memory');
      }
    });
  }

  /** Runs `work`, and sends what comes of it. If it throws, the connection ends. */
  attempt(work: () => void): void {
    if (this.state === 'closed') return;
    try {
      work();
      this.#host.wake();
    } catch (error) {
      this.fail(error);
    }
  }

  write(stream: number, bytes: Uint8Array, isLast: boolean): void {
    this.quietUntil = 0;
    this.attempt(() => this.#streams.write(stream, bytes, isLast));
  }

  consume(stream: number, length: number): void {
    this.attempt(() => this.#streams.consume(stream, length, performance.now()));
  }

  reset(stream: number, code: number): void {
    this.attempt(() => this.#streams.reset(stream, code));
  }

  release(stream: number, code: number): void {
    this.attempt(() => this.#streams.release(stream, code));
  }

  close(code: number, reason: string): void {
    this.#end(undefined, { code, reason, isOfApplication: true });
  }

  finish(code: number): void {
    this.attempt(() => (this.#finishCode = code));
  }

  /** Closes because of a fault, and tells the peer. */
  fail(error: unknown): void {
    const isKnown = error instanceof TransportError;
    if (!isKnown) this.#host.report(error);
    const { code, message } = isKnown ? error : { code: Code.internal, message: 'internal error' };
    this.#end(message, { code, reason: message, isOfApplication: false });
  }

  /** Closes without a word. */
  drop(fault: string | undefined): void {
    this.#end(fault, undefined);
  }

  /** Has the peer show that it is there. */
  ping(): void {
    const space = this.spaces.findLast(({ keys }) => keys.sending && keys.receiving);
    if (space) this.attempt(() => (space.flight.probes ||= 1));
  }

  /** Does what time has made due, sends, and sets the timer for what is due next. */
  flush(): void {
    if (this.state === 'closed') return;
    try {
      this.#advance(performance.now());
    } catch (error) {
      this.fail(error);
    }
  }

  /** Cuts the wait after closing short. */
  forget(): void {
    clearTimeout(this.#timer);
    this.#ownIds.clear();
    this.#host.forget();
  }

  #newSpace(level: Level): Space {
    return {
      level,
      keys: new KeyRing(),
      acks: new Acknowledgements(),
      flight: this.recovery.flights[level],
      cryptoIn: new ReceiveBuffer(this.account, (bytes) => this.handshaker?.receive(level, bytes)),
      cryptoOut: new SendBuffer(this.account, ignore),
    };
  }

  #confirm(): void {
    this.recovery.isConfirmed = true;
    this.#discard(Level.initial);
    this.#discard(Level.handshake);
  }

  #discard(level: Level): void {
    const { keys, cryptoIn, cryptoOut } = this.spaces[level];
    if (!keys.sending) return;
    keys.free();
    cryptoIn.clear();
    cryptoOut.clear();
    this.recovery.discard(level);
  }

  /** Runs what may change the current path. A new port alone is the same path through a NAT. */
  #onPaths(now: number, change: () => void): void {
    const before = this.paths.current.route;
    change();
    if (this.paths.current.route.remoteAddress !== before.remoteAddress) this.recovery.restart(now);
  }

  #advance(now: number): void {
    const { recovery, paths } = this;
    const [sender, { heardAt }] = [this.#sender, this.#receiver];
    const agreed = Math.min(recovery.peer.idleTimeout || Infinity, IDLE_TIMEOUT_MS);
    const idle = Math.max(agreed, 3 * recovery.probeTimeout);
    // A peer that talks but acknowledges nothing is as good as gone.
    const idleAt = Math.min(Math.max(heardAt, this.#pingedAt), recovery.waitingSince) + idle;
    if (now >= this.handshakeDeadline) return this.drop('the handshake has timed out');
    if (now >= idleAt) return this.drop(undefined);
    // A request that takes long must not cost its connection.
    let pingAt = this.#pingedAt > heardAt ? Infinity : heardAt + idle / 2;
    if (now >= pingAt) {
      pingAt = Infinity;
      if (this.#streams.isBusy) {
        this.#pingedAt = now;
        this.ping();
      }
    }
    if (now < this.quietUntil) return this.#setTimer(this.quietUntil, now);
    if (now >= recovery.deadline(sender.maySend)) recovery.expire(now);
    if (now >= paths.deadline) {
      const send = (path: Path, data: string) =>
        sender.sendPathFrame(path, Type.pathChallenge, data);
      this.#onPaths(now, () => paths.challenge(now, recovery.probeTimeout, send));
    }
    const resumeAt = sender.flush(now);
    if (this.#finishCode !== undefined && this.#streams.isFlushed)
      return this.close(this.#finishCode, '');
    if (resumeAt <= now) return this.#host.wake();
    const { maySend } = sender;
    const ackAt = maySend ? this.spaces[Level.application].acks.dueAt : Infinity;
    const lossAt = recovery.deadline(maySend);
    this.#setTimer(
      Math.min(resumeAt, ackAt, lossAt, idleAt, pingAt, paths.deadline, this.handshakeDeadline),
      now,
    );
  }

  /** A timer that is set a little too early stays, or a busy connection would move it all the time. */
  #setTimer(at: number, now: number): void {
    if (at >= this.#timerAt && at < this.#timerAt + TIMER_SLACK_MS) return;
    clearTimeout(this.#timer);
    this.#timerAt = at;
    this.#timer = setTimeout(this.#onTimer, Math.max(Math.ceil(at - now), 0));
  }

  readonly #onTimer = (): void => {
    this.#timerAt = Infinity;
    this.#host.wake();
  };

  #end(
    fault: string | undefined,
    say: Farewell | undefined,
    heard?: { code: number; reason: string },
  ): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    try {
      const bytes =
        say && this.#sender.sendClose((writer, level) => writeClose(writer, level, say));
      this.#farewell = bytes && { bytes: detach(bytes), heard: 0 };
    } catch {
      // Its keys are worn out, so the peer has to notice by the silence.
    }
    for (const { keys, cryptoIn, cryptoOut, flight } of this.spaces) {
      keys.free();
      cryptoIn.clear();
      cryptoOut.clear();
      flight.packets.length = 0;
    }
    this.handshaker?.free();
    this.#streams.clear();
    this.#peerIds.clear();
    this.#receiver.clear();
    this.account.add(-this.account.bytes);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.forget(), Math.min(3 * this.recovery.probeTimeout, 3000));
    const { events } = this;
    this.events = NO_EVENTS;
    events.closed(fault, heard);
  }

  /** For a peer that has missed it, ever more rarely. */
  #repeatFarewell(route: Route, size: number): void {
    const [farewell, path] = [this.#farewell, this.paths.current];
    if (!farewell || !isSameRoute(route, path.route)) return;
    const { length } = farewell.bytes;
    path.received += size;
    if (!Number.isInteger(Math.log2(++farewell.heard)) || length > path.allowance) return;
    path.sent += length;
    this.#host.socket.send(route, farewell.bytes, length, length);
  }
}
