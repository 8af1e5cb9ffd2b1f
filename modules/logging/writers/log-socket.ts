import dgram from 'node:dgram';
import { once } from 'node:events';
import net from 'node:net';
import { Writable } from 'node:stream';
import { formatAddress, messageOf, type NetworkAddress } from '../../../sdk/index.ts';
import { Backlog, Flow, reportTrouble } from '../backlog.ts';
import { standardStream } from './standard-streams.ts';

const REDIAL_MS = 1000;
/** Small, so that a slow peer is seen to make progress. */
const BATCH_BYTES = 256 * 1024;

async function dialStream({ network, host, port }: NetworkAddress, signal: AbortSignal) {
  const family = Number(/\d$/.exec(network)?.[0] ?? 0);
  const socket = net.connect(network === 'unix' ? { path: host } : { host, port, family });
  try {
    await once(socket, 'connect', { signal });
  } catch (error) {
    socket.destroy();
    throw signal.aborted ? new Error('connecting timed out') : error;
  }
  // Reading is how a closed peer is noticed.
  return socket.setKeepAlive(true).unref().resume();
}

/** Each write is one datagram. */
async function dialDatagrams({ network, host, port }: NetworkAddress) {
  const socket = dgram.createSocket(network === 'udp6' || net.isIPv6(host) ? 'udp6' : 'udp4');
  const stream = new Writable({
    write: (entry, _, done) => socket.send(entry, done),
    destroy: (error, done) => socket.close(() => done(error)),
  });
  socket.unref().connect(port, host);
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
  #stream: Writable | undefined;
  #dialling: Promise<unknown> | undefined;
  #redial: NodeJS.Timeout | undefined;
  #down = false;
  #closed = false;

  constructor(address: NetworkAddress) {
    this.#address = address;
    const flow = new Flow('socket', formatAddress(address));
    this.#backlog = new Backlog(flow, { write: (entries) => this.#send(entries) }, BATCH_BYTES);
  }

  static to = (address: NetworkAddress) => () => new LogSocket(address);

  static close = async (socket: LogSocket): Promise<void> => {
    await socket.#backlog.close();
    socket.#closed = true;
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
    const dial = address.network.startsWith('udp') ? dialDatagrams : dialStream;
    try {
      const stream: Writable = await dial(
        address,
        AbortSignal.timeout(Math.ceil(this.dialTimeout)),
      );
      stream.on('error', () => undefined).once('close', () => this.#lost(stream.errored));
      if (this.#closed) return void stream.destroy();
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
    if (this.#closed) return;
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
