// The main thread's side of the QUIC thread: it keeps one running, and gives it the UDP sockets.
import { randomBytes } from 'node:crypto';
import { closeSync } from 'node:fs';
import type { Worker } from 'node:worker_threads';
import {
  defineThread,
  messageOf,
  type DatagramListener,
  type Logger,
} from '../../../../../sdk/index.ts';
import { newGate, shutGate } from './gate.ts';
import { HEARTBEAT_MS, type Order, type Report, type Setup } from './orders.ts';

/** After so many heartbeats without a sign of life, the thread is replaced. */
const MOST_SILENCE = 10;
const RESTART_MS = 250;
/** A step of a handshake takes milliseconds. */
const GATE_MS = 2000;

const startThread = defineThread(
  { url: import.meta.url, name: 'quic', resourceLimits: { maxYoungGenerationSizeMb: 12 } },
  async (setup: Setup, port) => (await import('./program.ts')).run(setup, port),
);

/** It is pooled, so the thread and its connections outlive reloads. */
export class QuicSupervisor {
  /** The ID of the thread while it runs, and otherwise 0. The threads that serve find it by this. */
  readonly address = new Int32Array(new SharedArrayBuffer(4));
  readonly #log: Logger;
  /** A thread that replaces another can then tell its clients that their connections are gone. */
  readonly #resetKey = randomBytes(32);
  readonly #ports = new Map<string, { listener: DatagramListener; isRead: boolean }>();
  readonly #closing = new Map<string, PromiseWithResolvers<void>>();
  /** Resolves to why the first thread has not started, if it has not. */
  #started: PromiseWithResolvers<string | undefined> | undefined = undefined;
  #running: { worker: Worker; gate: Int32Array } | undefined = undefined;
  #hasWorked = false;
  #hasWarned = false;
  #timer: NodeJS.Timeout | undefined = undefined;

  constructor(log: Logger) {
    this.#log = log;
  }

  /** Starts the thread if that has not been tried. False, after one warning, if it cannot run here. */
  async start(): Promise<boolean> {
    if (!this.#started) {
      this.#started = Promise.withResolvers();
      // The process terminates its threads when it exits.
      process.on('exit', this.#shutGate);
      this.#spawn();
    }
    const obstacle = await this.#started.promise;
    if (obstacle !== undefined) this.#warn(obstacle);
    return obstacle === undefined;
  }

  /** Takes a port, which is not read until `read`. Where its socket cannot be shared, that is a warning. */
  add(key: string, listener: DatagramListener): void {
    try {
      closeSync(listener.duplicate());
      this.#ports.set(key, { listener, isRead: false });
    } catch (error) {
      this.#warn(messageOf(error));
    }
  }

  /** The number of the port that has been added under this key. */
  portOf(key: string): number | undefined {
    return this.#ports.get(key)?.listener.address.port;
  }

  /** In an upgrade the old process reads the port until the config of the new one is active. */
  read(key: string): void {
    const port = this.#ports.get(key);
    if (!port || port.isRead) return;
    port.isRead = true;
    this.#hand(key, port.listener);
    this.#settle(key);
  }

  remove(key: string, handsOver = false): void {
    const wasRead = this.#ports.get(key)?.isRead;
    this.#ports.delete(key);
    if (!wasRead || !this.#isReady) return;
    this.#closing.set(key, Promise.withResolvers());
    this.#running?.worker.postMessage({ key, handsOver } satisfies Order);
  }

  /** Resolves when the ports that are being closed have lost their last connection. */
  async drained(): Promise<void> {
    await Promise.all(this.#closing.values().map(({ promise }) => promise));
  }

  async stop(): Promise<void> {
    await this.#end();
    process.off('exit', this.#shutGate);
  }

  get #isReady(): boolean {
    return Atomics.load(this.address, 0) !== 0;
  }

  readonly #shutGate = (): boolean => !this.#running || shutGate(this.#running.gate, GATE_MS);

  #hand(key: string, listener: DatagramListener): void {
    if (!this.#isReady) return;
    const { localAddress, address } = listener;
    try {
      const socket = { fd: listener.duplicate(), localAddress, localPort: address.port };
      this.#running?.worker.postMessage({ key, socket } satisfies Order);
    } catch (error) {
      this.#log.error('a UDP port cannot be served', { address: key, error });
    }
  }

  #settle(key: string): void {
    this.#closing.get(key)?.resolve();
    this.#closing.delete(key);
  }

  #warn(reason: string): void {
    if (!this.#hasWarned) this.#log.warn('HTTP/3 cannot run here; serving without it', { reason });
    this.#hasWarned = true;
  }

  #spawn(): void {
    const [gate, beats] = [newGate(), new Int32Array(new SharedArrayBuffer(4))];
    let worker: Worker;
    try {
      worker = startThread({ gate, beats, resetKey: this.#resetKey });
    } catch (error) {
      return this.#replace(messageOf(error));
    }
    const ifCurrent = (act: () => void) => this.#running?.worker === worker && act();
    this.#running = { worker, gate };
    worker
      .on('message', (report: Report) => ifCurrent(() => this.#hear(report, worker)))
      .on('error', (error) => ifCurrent(() => this.#replace(messageOf(error))))
      .on('exit', (status) => ifCurrent(() => this.#replace(`it exited with status ${status}`)));
    // Counting checks rather than time keeps a suspended machine from looking like a stuck thread.
    let [seen, silence] = [0, 0];
    this.#timer = setInterval(() => {
      silence = Atomics.load(beats, 0) === seen ? silence + 1 : 0;
      seen = Atomics.load(beats, 0);
      const isDebugged = process.execArgv.some((flag) => flag.startsWith('--inspect'));
      const limit = this.#isReady ? MOST_SILENCE : 6 * MOST_SILENCE;
      if (silence > limit && !isDebugged) this.#replace('it does not answer');
    }, HEARTBEAT_MS).unref();
  }

  #hear(report: Report, { threadId }: Worker): void {
    if ('closed' in report) return this.#settle(report.closed);
    if ('fault' in report) {
      return this.#log.error('QUIC has failed on a connection', {
        error: report.fault,
        stack: report.stack,
      });
    }
    this.#hasWorked = true;
    Atomics.store(this.address, 0, threadId);
    for (const [key, { listener, isRead }] of this.#ports) if (isRead) this.#hand(key, listener);
    this.#started?.resolve(undefined);
  }

  #replace(cause: string): void {
    void this.#end();
    if (!this.#hasWorked) return this.#started?.resolve(cause);
    this.#log.error('the QUIC thread has ended and will be replaced', { cause });
    this.#timer = setTimeout(() => this.#spawn(), RESTART_MS).unref();
  }

  async #end(): Promise<void> {
    const [worker, mayEnd] = [this.#running?.worker, this.#shutGate()];
    clearTimeout(this.#timer);
    this.#running = undefined;
    Atomics.store(this.address, 0, 0);
    for (const key of this.#closing.keys()) this.#settle(key);
    if (mayEnd) await worker?.terminate();
    else worker?.unref();
  }
}
