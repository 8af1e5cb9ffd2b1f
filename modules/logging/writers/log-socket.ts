import dgram from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import { Writable } from 'node:stream';
import { formatAddress, messageOf, type NetworkAddress } from '../../../sdk/index.ts';
import { dial, findRoutes, type DialOptions } from '../../../sdk/net/index.ts';
import { Backlog, Flow, reportTrouble } from '../backlog.ts';
import { standardStream } from './standard-streams.ts';

const REDIAL_MS = 1000;
/** Small, so that a slow peer is seen to make progress. */
const BATCH_BYTES = 256 * 1024;

async function dialStream(address: NetworkAddress, options: DialOptions) {
  const socket = await dial(address, options);
  // Reading is how a closed peer is noticed.
  return socket.setKeepAlive(true).unref().resume();
}

/** Each write is one datagram. */
async function dialDatagrams(address: NetworkAddress) {
  // Nothing tells which address listens, and collectors are more often on IPv4.
  const [{ host } = address] = await findRoutes(address, { prefer: 4 });
  const socket = dgram.createSocket(net.isIPv6(host) ? 'udp6' : 'udp4');
  const stream = new Writable({
    write: (entry, _, done) => socket.send(entry, done),
    destroy: (error, done) => socket.close(() => done(error)),
  });
  socket.unref().connect(address.port, host);
  try {
    await once(socket, 'connect');
  } catch (error) {
    socket.close();
    throw error;
  }
  socket.on('error', (error) => stream.destroy(error));
  return stream;
}

/** A connection for a log, which is dialled again when it breaks. It outlives reloads. */
export class LogSocket {
  dialTimeout = 10_000;
  readonly #address: NetworkAddress;
  readonly #backlog: Backlog;
  readonly #closing = new AbortController();
  #stream: Writable | undefined;
  #dialling: Promise<unknown> | undefined;
  #redial: NodeJS.Timeout | undefined;
  #down = false;

  constructor(address: NetworkAddress) {
    this.#address = address;
    const flow = new Flow('socket', formatAddress(address));
    this.#backlog = new Backlog(flow, { write: (entries) => this.#send(entries) }, BATCH_BYTES);
  }

  static to = (address: NetworkAddress) => () => new LogSocket(address);

  static close = async (socket: LogSocket): Promise<void> => {
    await socket.#backlog.close();
    socket.#closing.abort();
    clearTimeout(socket.#redial);
    socket.#stream?.destroy();
  };

  /** Whether it has failed, and is being dialled again and again. */
  get isDown(): boolean {
    return this.#down;
  }

  /** Resolves, with the failure if there is one, when it is connected or has tried to be. */
  async connect(): Promise<unknown> {
    if (this.#stream) return undefined;
    return (this.#dialling ??= this.#dial().finally(() => (this.#dialling = undefined)));
  }

  write(entries: readonly string[]): void {
    this.#backlog.write(entries);
  }

  #send(entries: readonly string[]): Promise<void> | void {
    const stream = this.#stream;
    if (!stream?.writable) return standardStream('stderr').write(entries);
    const messages = stream instanceof net.Socket ? [entries.join('')] : [...entries];
    const last = messages.pop();
    for (const message of messages) stream.write(message);
    return new Promise((resolve, reject) => {
      stream.write(last, (error) => (error ? reject(error) : resolve()));
    });
  }

  async #dial(): Promise<unknown> {
    const address = this.#address;
    const open = address.network.startsWith('udp') ? dialDatagrams : dialStream;
    const { signal } = this.#closing;
    try {
      const stream: Writable = await open(address, { timeout: this.dialTimeout, signal });
      stream.on('error', () => undefined).once('close', () => this.#lost(stream.errored));
      if (signal.aborted) return void stream.destroy();
      this.#stream = stream;
      if (this.#down)
        reportTrouble('info', 'the log socket is back', { address: formatAddress(address) });
      this.#down = false;
      return undefined;
    } catch (error) {
      this.#lost(error);
      return error;
    }
  }

  #lost(cause: unknown): void {
    this.#stream = undefined;
    if (this.#closing.signal.aborted) return;
    clearTimeout(this.#redial);
    this.#redial = setTimeout(() => void this.connect(), REDIAL_MS).unref();
    if (this.#down) return;
    this.#down = true;
    reportTrouble('error', 'the log socket is down; its entries go to standard error', {
      address: formatAddress(this.#address),
      error: messageOf(cause ?? 'the peer closed it'),
    });
  }
}
