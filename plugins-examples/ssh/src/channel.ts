import { ByteCollector, messageOf } from 'tsddy/sdk';
import { WINDOW } from './quotas.ts';

export const PACKET_SIZE = 32 * 1024;
const STDERR = 1;
/** How long input that came before the client's close is still passed on. */
const LINGER_MS = 5000;
const REFUSALS = { prohibited: 1, unreachable: 2, unknown: 3, shortage: 4 };

/** The messages of ssh2 that a channel sends. */
export interface Protocol {
  channelOpenConfirm(remote: number, local: number, window: number, packetSize: number): void;
  channelOpenFail(remote: number, reason: number, description: string): void;
  channelData(remote: number, data: Buffer): void;
  channelExtData(remote: number, data: Buffer, type: number): void;
  channelWindowAdjust(remote: number, bytes: number): void;
  channelSuccess(remote: number): void;
  channelFailure(remote: number): void;
  channelEOF(remote: number): void;
  channelClose(remote: number): void;
  exitStatus(remote: number, status: number): void;
  exitSignal(remote: number, name: string, dumpedCore: boolean, message: string): void;
}

/** A channel's connection. */
export interface Link {
  /** Undefined once the connection is gone. */
  readonly protocol: Protocol | undefined;
  /** Whether data may be sent now. When that becomes so again, `flush` is called. */
  readonly isClear: boolean;
  active(): void;
  fail(reason: string): void;
  forget(id: number): void;
}

export interface WindowSize {
  readonly rows: number;
  readonly cols: number;
}

/** The requests that are built. Others come too, with other data. */
export type ChannelRequest =
  | { readonly type: 'env'; readonly data: { readonly name: string; readonly value: string } }
  | { readonly type: 'pty-req'; readonly data: WindowSize & { readonly term: string } }
  | { readonly type: 'window-change'; readonly data: WindowSize }
  | { readonly type: 'exec' | 'subsystem' | 'signal'; readonly data: string }
  | { readonly type: 'shell' | 'eow@openssh.com'; readonly data: null };

/** Whether a request is granted. A function grants it, and is called once the client has been told. */
export type Verdict = boolean | (() => Promise<void>);

interface Output {
  data: Buffer;
  readonly isError: boolean;
  readonly done: () => void;
}

/** One channel, with flow control in both directions. Iterating it gives what the client sends. */
export class Channel {
  /** Asked after a reload. */
  isAllowed = (): boolean => true;
  readonly #link: Link;
  readonly #id: number;
  readonly #remote: { readonly id: number; window: number; readonly packetSize: number };
  readonly #input = new ByteCollector();
  readonly #output: Output[] = [];
  readonly #cleanUps: (() => void)[] = [];
  #state: 'opening' | 'open' | 'lingering' | 'closed' = 'opening';
  /** The bytes that have come and that the reader is not done with. */
  #unused = 0;
  #window = WINDOW;
  #inputEnded = false;
  #onInput: (() => void) | undefined;
  #onRequest: ((request: ChannelRequest) => Verdict) | undefined;

  constructor(link: Link, id: number, remote: { id: number; window: number; packetSize: number }) {
    this.#link = link;
    this.#id = id;
    this.#remote = remote;
  }

  get isClosed(): boolean {
    return this.#state === 'closed';
  }

  get #protocol(): Protocol | undefined {
    return this.#state === 'open' ? this.#link.protocol : undefined;
  }

  onClose(cleanUp: () => void): void {
    if (this.isClosed) cleanUp();
    else this.#cleanUps.push(cleanUp);
  }

  confirm(onRequest?: (request: ChannelRequest) => Verdict): void {
    if (this.#state !== 'opening') return;
    this.#state = 'open';
    this.#onRequest = onRequest;
    this.#protocol?.channelOpenConfirm(this.#remote.id, this.#id, WINDOW, PACKET_SIZE);
  }

  refuse(reason: keyof typeof REFUSALS, description: string): void {
    if (this.#state !== 'opening') return;
    this.#link.protocol?.channelOpenFail(this.#remote.id, REFUSALS[reason], description);
    this.#link.forget(this.#id);
    this.#finish();
  }

  /** Closes the channel when its work is done. Work that throws ends the connection. */
  run(work: Promise<void>): void {
    work.then(() => this.close()).catch((error: unknown) => this.#link.fail(messageOf(error)));
  }

  /** Resolves when the data has gone to the socket, or the channel has closed. */
  send(data: Buffer, isError = false): Promise<void> {
    if (this.#state !== 'open' || data.length === 0) return Promise.resolve();
    return new Promise((done) => {
      this.#output.push({ data, isError, done });
      this.flush();
    });
  }

  /** Sends all of a stream. One that breaks closes the channel, unless it was given up on purpose. */
  async sendAll(source: AsyncIterable<Buffer>, isError = false): Promise<void> {
    try {
      for await (const chunk of source) await this.send(chunk, isError);
    } catch (error) {
      if (Object(error).code !== 'ERR_STREAM_PREMATURE_CLOSE') this.close();
    }
  }

  sendEnd(): void {
    this.#protocol?.channelEOF(this.#remote.id);
  }

  /** A status, or the name of a signal that RFC 4254 lists. */
  sendExit(outcome: number | string): void {
    if (typeof outcome === 'number') this.#protocol?.exitStatus(this.#remote.id, outcome);
    else this.#protocol?.exitSignal(this.#remote.id, outcome, false, '');
  }

  /** It counts among the connection's channels until the client has closed it too. */
  close(): void {
    if (this.#state === 'opening') return this.refuse('prohibited', 'it is no longer allowed');
    this.#protocol?.channelClose(this.#remote.id);
    this.#finish();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    let used = 0;
    while (!this.isClosed && (this.#input.size > 0 || !this.#inputEnded)) {
      if (this.#input.size === 0) await new Promise<void>((resolve) => (this.#onInput = resolve));
      for (const chunk of this.#input.take()) {
        if (this.isClosed) return;
        yield chunk;
        this.#unused -= chunk.length;
        if (this.#state === 'lingering' && this.#unused === 0) return this.#finish();
        if ((used += chunk.length) < WINDOW / 4) continue;
        this.#window += used;
        this.#protocol?.channelWindowAdjust(this.#remote.id, used);
        used = 0;
      }
    }
  }

  flush(): void {
    const remote = this.#remote;
    for (let next = this.#output[0]; next; next = this.#output[0]) {
      const protocol = this.#protocol;
      if (!protocol || !this.#link.isClear || remote.window === 0) return;
      const part = next.data.subarray(0, Math.min(remote.window, remote.packetSize));
      remote.window -= part.length;
      next.data = next.data.subarray(part.length);
      if (next.isError) protocol.channelExtData(remote.id, part, STDERR);
      else protocol.channelData(remote.id, part);
      this.#link.active();
      if (next.data.length === 0) this.#output.shift()?.done();
    }
  }

  widen(bytes: number): void {
    this.#remote.window += bytes;
    this.flush();
  }

  receive(data: Buffer): void {
    if ((this.#window -= data.length) < 0) return this.#link.fail('it sent beyond its window');
    if (this.#state !== 'open' || this.#inputEnded) return;
    this.#input.add(data);
    this.#unused += data.length;
    this.#link.active();
    this.#onInput?.();
  }

  receiveEnd(): void {
    this.#inputEnded = true;
    this.#onInput?.();
  }

  receiveClose(): void {
    if (this.#state === 'opening') return this.#link.fail('it closed a channel that was not open');
    this.#link.forget(this.#id);
    if (this.isClosed || this.#unused === 0) return this.close();
    this.#protocol?.channelClose(this.#remote.id);
    this.#state = 'lingering';
    for (const { done } of this.#output.splice(0)) done();
    const timer = setTimeout(() => this.#finish(), LINGER_MS);
    this.onClose(() => clearTimeout(timer));
  }

  receiveRequest(request: ChannelRequest, wantsReply: boolean): void {
    if (this.#state !== 'open') return;
    const verdict = this.#onRequest?.(request);
    if (wantsReply)
      this.#protocol?.[verdict ? 'channelSuccess' : 'channelFailure'](this.#remote.id);
    if (typeof verdict === 'function') this.run(verdict());
  }

  #finish(): void {
    this.#state = 'closed';
    this.#input.clear();
    this.#onInput?.();
    for (const { done } of this.#output.splice(0)) done();
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
  }
}
