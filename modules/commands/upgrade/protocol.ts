// What the processes of a server say to each other in an upgrade: lines of JSON on a socket pair.
// The two may be different releases, in either order, so a field may be added but never changed.
//
//   old ── Briefing ─────────────► new     the config, and which descriptor is which socket
//   old ◄─ { pid } or { error } ── new     it serves, or why it cannot
//   old ── { granted: true } ────► new     from here on, the sockets are the new one's
//
// The pair then stays open. Its end tells the new process that the old one has gone, and the old one
// that the server is stopping.
import net from 'node:net';
import type { Config, PassedSocket } from '../../../sdk/index.ts';

/** The variable that gives a new process its descriptor of the pair. */
export const CHANNEL_VARIABLE = 'TSDDY_UPGRADE_FD';

export interface Briefing {
  readonly config: Config;
  readonly sockets: readonly PassedSocket[];
  /** The channels of earlier processes that still run. */
  readonly predecessors: readonly number[];
  /** The channel of the process that stands in for the server, if one does. */
  readonly standIn?: number;
  /** What the command wants its next run to know. */
  readonly notes?: unknown;
}

export interface Outcome {
  readonly pid?: number;
  readonly error?: string;
}

export class Channel {
  /** Resolves when the other side has sent all that it will. */
  readonly ended: Promise<void>;
  readonly #socket: net.Socket;
  readonly #lines: AsyncIterator<string>;

  constructor(socket: net.Socket) {
    const { createInterface } = process.getBuiltinModule('node:readline');
    // An end from the other side must not be answered with ours, which has a meaning of its own.
    socket.allowHalfOpen = true;
    this.#socket = socket;
    const lines = createInterface(socket).on('error', () => lines.close());
    this.#lines = lines[Symbol.asyncIterator]();
    this.ended = new Promise((resolve) => lines.once('close', resolve));
    socket.on('error', () => undefined);
  }

  static at(fd: number): Channel {
    return new Channel(new net.Socket({ fd, readable: true, writable: true }));
  }

  /** A short message has left when this returns, so it can be the last thing that a process does. */
  send(message: object): void {
    const text = JSON.stringify(message);
    // JSON may hold these as they are, and to the reader they would end a line.
    const line = text.replaceAll('\u2028', '\\u2028').replaceAll('\u2029', '\\u2029');
    this.#socket.write(`${line}\n`);
  }

  /** The next message, or undefined at the end. */
  async receive<Message>(): Promise<Message | undefined> {
    try {
      return JSON.parse((await this.#lines.next()).value);
    } catch {
      return undefined;
    }
  }

  /** Ends it for all processes that have this side, and still hears the other side's end. */
  end(): void {
    this.#socket.end();
  }

  close(): void {
    this.#socket.destroy();
  }
}
