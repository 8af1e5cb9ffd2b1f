// The channels of RFC 4254, on the packets that ssh2 has parsed. Its own channels set no bounds: they
// take data beyond the window, loop for ever on a packet size of 0, write without regard to the
// socket, and repeat output once stdout and stderr have both waited. This is the one file that
// reaches into ssh2, whose version is pinned.
import type { Socket } from 'node:net';
import type ssh2 from 'ssh2';
import { Channel, PACKET_SIZE, type ChannelRequest, type Link, type Protocol } from './channel.ts';
import { encodePacket } from './sftp/wire.ts';

const SMALLEST_PACKET_SIZE = 256;
const EXT_INFO = 7;
/** Where the payload starts in a packet, after the lengths of the packet and of its padding. */
const PAYLOAD_OFFSET = 5;

/** A client's wish for a channel, to be confirmed or refused. */
export interface Opening {
  readonly channel: Channel;
  readonly type: string;
  /** Only for `direct-tcpip`. */
  readonly destination: { readonly host: string; readonly port: number };
  /** How many other channels the connection has. */
  readonly others: number;
}

interface Owner {
  open(opening: Opening): void;
  /** Data has passed on a channel. */
  active(): void;
  fail(reason: string): void;
}

interface OpenMessage {
  readonly type: string;
  readonly sender: number;
  readonly window: number;
  readonly packetSize: number;
  readonly data: { readonly destIP?: string; readonly destPort?: number };
}

interface Internals extends Protocol {
  readonly _handlers: object;
  /** Set during a key exchange, in which ssh2 queues whatever is sent. */
  readonly _kexinit: unknown;
  readonly _kex: { remoteExtInfoEnabled: boolean };
  readonly _cipher: { allocPacket(length: number): Buffer; encrypt(packet: Buffer): void };
  _onHandshakeComplete: (negotiated: unknown) => void;
}

/** Replaces the list of RFC 8308 that ssh2 sends, which has SHA-1 and lacks a comma between two names. */
export function announceSignatures(client: ssh2.Connection, names: readonly string[]): void {
  const protocol: Internals = Reflect.get(client, '_protocol');
  const { _onHandshakeComplete: complete } = protocol;
  protocol._onHandshakeComplete = (negotiated) => {
    protocol._onHandshakeComplete = complete;
    if (protocol._kex.remoteExtInfoEnabled) {
      protocol._kex.remoteExtInfoEnabled = false;
      const payload = encodePacket(EXT_INFO, [1, 'server-sig-algs', names.join()]).subarray(4);
      const packet = protocol._cipher.allocPacket(payload.length);
      packet.set(payload, PAYLOAD_OFFSET);
      protocol._cipher.encrypt(packet);
    }
    complete(negotiated);
  };
}

/** What a handler throws, ssh2 reports as an error of the connection. */
export class Multiplexer implements Link {
  readonly #protocol: Internals;
  readonly #socket: Socket;
  readonly #owner: Owner;
  readonly #channels = new Map<number, Channel>();
  #nextId = 0;

  constructor(client: ssh2.Connection, socket: Socket, owner: Owner) {
    this.#protocol = Reflect.get(client, '_protocol');
    this.#socket = socket;
    this.#owner = owner;
    const wake = () => {
      for (const [id, channel] of Array.from(this.#channels)) {
        if (!this.isClear) return;
        // It goes to the back, so that one busy channel does not keep the others waiting.
        if (this.#channels.delete(id)) this.#channels.set(id, channel);
        channel.flush();
      }
    };
    socket.on('drain', wake);
    client.on('rekey', () => setImmediate(wake));
    const to = (id: number) => (socket.writable ? this.#channels.get(id) : undefined);
    Object.assign(this.#protocol._handlers, {
      CHANNEL_OPEN: (_: unknown, message: OpenMessage) => this.#open(message),
      CHANNEL_DATA: (_: unknown, id: number, data: Buffer) => to(id)?.receive(data),
      CHANNEL_WINDOW_ADJUST: (_: unknown, id: number, bytes: number) => to(id)?.widen(bytes),
      CHANNEL_EOF: (_: unknown, id: number) => to(id)?.receiveEnd(),
      CHANNEL_CLOSE: (_: unknown, id: number) => to(id)?.receiveClose(),
      CHANNEL_REQUEST(_: unknown, id: number, type: string, wantsReply: boolean, data: unknown) {
        // ssh2 has parsed the data according to the type.
        to(id)?.receiveRequest({ type, data } as ChannelRequest, wantsReply);
      },
    });
  }

  get protocol(): Protocol | undefined {
    return this.#socket.writable && !this.#socket.readableEnded ? this.#protocol : undefined;
  }

  get isClear(): boolean {
    return !this.#socket.writableNeedDrain && this.#protocol._kexinit === undefined;
  }

  active(): void {
    this.#owner.active();
  }

  fail(reason: string): void {
    this.#owner.fail(reason);
  }

  forget(id: number): void {
    this.#channels.delete(id);
  }

  review(): void {
    for (const channel of this.#channels.values()) if (!channel.isAllowed()) channel.close();
  }

  closeAll(): void {
    for (const channel of this.#channels.values()) channel.close();
    this.#channels.clear();
  }

  #open({ type, sender, window, packetSize, data }: OpenMessage): void {
    if (!this.#socket.writable) return;
    if (packetSize < SMALLEST_PACKET_SIZE) return this.fail('its packet size is too small');
    const [id, others] = [this.#nextId++, this.#channels.size];
    const remote = { id: sender, window, packetSize: Math.min(packetSize, PACKET_SIZE) };
    const channel = new Channel(this, id, remote);
    this.#channels.set(id, channel);
    const destination = { host: data.destIP ?? '', port: data.destPort ?? 0 };
    this.#owner.open({ channel, type, destination, others });
  }
}
