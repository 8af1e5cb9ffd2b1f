// A serving thread's side of the QUIC thread: has the server choose the terms of each handshake, and
// then runs HTTP/3 on the connection.
import { X509Certificate } from 'node:crypto';
import { MessageChannel, postMessageToThread, type MessagePort } from 'node:worker_threads';
import {
  joinHostPort,
  type Greeter,
  type Greeting,
  type Handshake,
  type Logger,
} from '../../../../../sdk/index.ts';
import type { Agreement } from '../quic/tls.ts';
import { Http3Session } from '../session.ts';
import type { QuicConnection, QuicEvents } from '../transport.ts';
import {
  Link,
  type Caller,
  type ClientCommands,
  type ClientEvents,
  type LinkCommands,
  type LinkEvents,
} from './link.ts';

const RECONNECT_MS = 100;
/** What a client may cause while its certificate is being checked. */
const MOST_EARLY_EVENTS = 1000;

type Commands = Link<LinkCommands & ClientCommands>;

const remoteConnection = (link: Commands, id: number): QuicConnection => ({
  write: (stream, bytes, isLast) => link.gather(id, 'write', stream, bytes, isLast),
  consume: (stream, length) => link.gather(id, 'consume', stream, length),
  reset: (stream, code) => link.call(id, 'reset', stream, code),
  release: (stream, code) => link.call(id, 'release', stream, code),
  close: (code, reason) => link.call(id, 'close', code, reason),
  finish: (code) => link.call(id, 'finish', code),
});

type Verdicts = Pick<ClientEvents, 'secured' | 'closed'> & { flooded(): void };

/** A connection until it is admitted. What it sends meanwhile waits for its session. */
class Applicant implements ClientEvents {
  greeting: Greeting | undefined = undefined;
  readonly early: ((events: QuicEvents) => void)[] = [];
  readonly #end: Verdicts;

  constructor(end: Verdicts) {
    this.#end = end;
  }

  secured(agreement: Agreement): void {
    this.#end.secured(agreement);
  }

  logSecret(line: string): void {
    this.greeting?.offer.logSecret?.(line);
  }

  opened(stream: number): void {
    this.#keep((events) => events.opened(stream));
  }

  data(stream: number, bytes: Buffer, isLast: boolean): void {
    this.#keep((events) => events.data(stream, bytes, isLast));
  }

  sent(): void {}

  reset(stream: number, code: number): void {
    this.#keep((events) => events.reset(stream, code));
  }

  stopped(stream: number, code: number): void {
    this.#keep((events) => events.stopped(stream, code));
  }

  closed(fault: string | undefined): void {
    this.#end.closed(fault);
  }

  #keep(event: (events: QuicEvents) => void): void {
    if (this.early.push(event) > MOST_EARLY_EVENTS) this.#end.flooded();
  }
}

/** It is pooled, so the link and its connections outlive reloads. */
export class RemoteQuic implements LinkEvents {
  readonly #isMain: boolean;
  readonly #log: Logger;
  /** By the key of a port. */
  readonly #greeters = new Map<string, Greeter>();
  readonly #clients = new Map<number, QuicEvents>();
  #link: Commands | undefined = undefined;
  #port: MessagePort | undefined = undefined;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(isMain: boolean, log: Logger) {
    this.#isMain = isMain;
    this.#log = log;
  }

  /** Links up with the thread whose ID is in `address`, and with any that replaces it. */
  connect(address: Int32Array): void {
    if (this.#port) return;
    const { port1: port, port2: other } = new MessageChannel();
    const counters = new Int32Array(new SharedArrayBuffer(8));
    const caller: Caller = { port: other, counters, isMain: this.#isMain };
    const link: Commands = new Link({ ...caller, port }, 1, (id) =>
      id === 0 ? this : this.#clients.get(id),
    );
    [this.#link, this.#port] = [link, port];
    port.once('close', () => {
      for (const client of this.#clients.values()) client.closed('the QUIC thread has ended');
      this.#clients.clear();
      if (this.#port !== port) return;
      this.#link = this.#port = undefined;
      this.#timer = setTimeout(() => this.connect(address), RECONNECT_MS).unref();
    });
    for (const key of this.#greeters.keys()) link.call(0, 'serve', key, true);
    const thread = Atomics.load(address, 0);
    if (thread === 0) port.close();
    else postMessageToThread(thread, caller, [other]).catch(() => port.close());
  }

  /** Takes the new clients of a port, or with no greeter none. */
  serve(key: string, greeter: Greeter | undefined): void {
    if (greeter) this.#greeters.set(key, greeter);
    else this.#greeters.delete(key);
    this.#link?.call(0, 'serve', key, greeter !== undefined);
  }

  close(): void {
    const port = this.#port;
    clearTimeout(this.#timer);
    this.#link = this.#port = undefined;
    // After the last batch.
    setImmediate(() => port?.close());
  }

  hello(id: number, key: string, handshake: Handshake): void {
    const link = this.#link;
    if (!link) return;
    const { remoteAddress, remotePort, localAddress, localPort, serverName } = handshake;
    const quic = remoteConnection(link, id);
    const isWaiting = () => this.#clients.get(id) === applicant;
    const drop = (error?: unknown) => {
      if (!isWaiting()) return;
      this.#clients.delete(id);
      const remote = joinHostPort(remoteAddress, remotePort);
      if (error)
        this.#log.debug('TLS handshake failed', { remote, server_name: serverName, error });
    };
    const refuse = (error: unknown) => {
      drop(error);
      link.call(id, 'refuse');
    };

    const admit = async ({ certificate, ...agreed }: Agreement) => {
      const { offer, service } = applicant.greeting ?? {};
      const clientCertificate = certificate && new X509Certificate(certificate);
      const tls = await offer?.admit({ ...agreed, alpn: 'h3', clientCertificate });
      if (!tls || !service || !this.#greeters.has(key)) throw new Error('the server has stopped');
      if (!isWaiting()) return;
      const client = { remoteAddress, remotePort, localAddress, localPort, tls };
      const session = new Http3Session(quic, client, service, this.#log, () =>
        this.#clients.delete(id),
      );
      this.#clients.set(id, session);
      for (const event of applicant.early) event(session);
    };
    const greet = async () => {
      const greeting = (applicant.greeting = await this.#greeters.get(key)?.(handshake));
      if (!greeting) throw new Error('the server has stopped');
      link.call(id, 'accept', greeting.offer.terms, greeting.offer.logSecret !== undefined);
    };
    const applicant: Applicant = new Applicant({
      secured: (agreement) => void admit(agreement).catch(refuse),
      flooded: () => refuse(new Error('the client has sent too much before it was admitted')),
      closed: drop,
    });
    this.#clients.set(id, applicant);
    greet().catch(refuse);
  }
}
