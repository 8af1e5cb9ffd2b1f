import type { Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { SHARE_ENV, type Worker } from 'node:worker_threads';
import { messageOf, type Host, type MetricSnapshot } from '../../sdk/index.ts';
import type { Build } from '../build.ts';
import { Vital, type MainCalls, type WorkerCalls, type WorkerSetup } from './protocol.ts';
import { Peer, type CallMessage, type Calls } from './rpc.ts';

/** After this many checks without a heartbeat a worker gets no new connections. */
const BUSY_AFTER = 3;
/** After this many, those who ask all threads go on without its answer. */
const SILENT_AFTER = 10;
/** After this many it is ended. */
const STUCK_AFTER = 100;
/** Or after this many, if it has been paused on purpose. */
const PAUSED_AFTER = 3000;
/** A thread that is blocked in a system call cannot be ended, only left behind. */
const END_WAIT_MS = 1000;

/** The main thread's end of one worker. */
export class WorkerHandle {
  readonly index: number;
  readonly calls: Calls<WorkerCalls>;
  /** Whether it has activated a config, and so can take connections. */
  ready = false;
  lastMetrics: MetricSnapshot[] = [];

  readonly #worker: Worker;
  readonly #peer: Peer<WorkerCalls>;
  readonly #vitals = new Int32Array(new SharedArrayBuffer(12));
  readonly #exited = Promise.withResolvers<string>();
  readonly #onSilence = new Set<() => void>();
  #sent = 0;
  #lastBeats = 0;
  #missedBeats = 0;
  #pauses = 0;
  #cause?: string;

  constructor(
    spawn: NonNullable<Build['spawnWorker']>,
    index: number,
    directories: Host['directories'],
    main: MainCalls,
  ) {
    const workerData: WorkerSetup = { index, directories, vitals: this.#vitals };
    const worker = spawn({ workerData, env: SHARE_ENV, name: `worker ${index}` });
    this.index = index;
    this.#worker = worker;
    this.#peer = new Peer<WorkerCalls>((message) => worker.postMessage(message), main);
    this.calls = this.#peer.remote;
    worker.on('message', (message: CallMessage) => this.#peer.receive(message));
    worker.on('error', (error) => (this.#cause ??= messageOf(error)));
    worker.once('exit', (status) => {
      this.#exited.resolve(this.#giveUp(`it exited with status ${status}`));
    });
  }

  /** Resolves, with the cause, when the thread has ended. */
  get exited(): Promise<string> {
    return this.#exited.promise;
  }

  get takesConnections(): boolean {
    return this.ready && this.#cause === undefined && this.#missedBeats < BUSY_AFTER;
  }

  /** A list of the one answer, or an empty list as soon as the worker is silent. */
  unlessSilent<T>(answer: Promise<T>): Promise<T[]> {
    return new Promise((resolve, reject) => {
      const giveUp = () => resolve([]);
      if (this.#missedBeats >= SILENT_AFTER) giveUp();
      else this.#onSilence.add(giveUp);
      void answer
        .then((value) => resolve([value]), reject)
        .finally(() => this.#onSilence.delete(giveUp));
    });
  }

  /** Connections that were sent to it and that it has not yet picked up. */
  get backlog(): number {
    return (this.#sent - Atomics.load(this.#vitals, Vital.received)) | 0;
  }

  get idle(): boolean {
    return this.backlog === 0 && Atomics.load(this.#vitals, Vital.open) === 0;
  }

  send(address: string, socket: Socket): void {
    // Node's types do not yet list sockets among what can be transferred.
    this.#worker.postMessage({ address, socket }, [socket as never]);
    this.#sent = (this.#sent + 1) | 0;
  }

  /** Counts checks rather than time, so that a suspended machine does not look like a stuck worker. */
  checkHeartbeat(): void {
    const beats = Atomics.load(this.#vitals, Vital.beats);
    // Until its first beat it is still loading its code, which a busy machine can make slow.
    this.#missedBeats = beats === this.#lastBeats && beats !== 0 ? this.#missedBeats + 1 : 0;
    this.#lastBeats = beats;
    if (this.#missedBeats === SILENT_AFTER) for (const giveUp of this.#onSilence) giveUp();
    const limit = this.#pauses > 0 ? PAUSED_AFTER : STUCK_AFTER;
    if (this.#missedBeats === limit) void this.end('it was stuck');
  }

  async whilePaused<T>(work: () => Promise<T>): Promise<T> {
    this.#pauses++;
    try {
      return await work();
    } finally {
      this.#pauses--;
      // The pause does not count against it.
      this.#missedBeats = Math.min(this.#missedBeats, SILENT_AFTER);
    }
  }

  async end(cause: string): Promise<void> {
    const first = this.#giveUp(cause);
    await Promise.race([this.#worker.terminate(), sleep(END_WAIT_MS, 0, { ref: false })]);
    this.#exited.resolve(first);
  }

  #giveUp(cause: string): string {
    this.#cause ??= cause;
    this.#peer.close(`worker ${this.index} ended: ${this.#cause}`);
    return this.#cause;
  }
}
