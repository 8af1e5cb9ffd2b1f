import { setTimeout as sleep } from 'node:timers/promises';
import { SHARE_ENV, type Worker } from 'node:worker_threads';
import { messageOf, type MetricSnapshot } from '../../sdk/index.ts';
import type { Build } from '../build.ts';
import {
  Queue,
  type Handover,
  type MainCalls,
  type WorkerCalls,
  type WorkerSetup,
} from './protocol.ts';
import { Peer, type CallMessage, type Calls } from './rpc.ts';
import { Vitals } from './vitals.ts';

/** After this many checks without a heartbeat, those who ask all threads go on without its answer. */
const SILENT_AFTER = 10;
/** After this many it is ended. */
const STUCK_AFTER = 100;
/** Or after this many, if it has been paused on purpose. */
const PAUSED_AFTER = 3000;
/** A thread that is blocked in a system call cannot be ended, only left behind. */
const END_WAIT_MS = 1000;

/** What the main thread does for a worker. */
export interface Services {
  readonly calls: MainCalls;
  take(handover: Handover): void;
}

/** The main thread's end of one worker. */
export class WorkerHandle {
  readonly index: number;
  readonly calls: Calls<WorkerCalls>;
  /** Whether it has activated a config, and so can take connections. */
  ready = false;
  lastMetrics: MetricSnapshot[] = [];

  readonly #worker: Worker;
  readonly #peer: Peer<WorkerCalls>;
  readonly #vitals: Vitals;
  readonly #exited = Promise.withResolvers<string>();
  readonly #onSilence = new Set<() => void>();
  #lastBeats = 0;
  #missedBeats = 0;
  #pauses = 0;
  #gone = false;
  #cause?: string;

  constructor(
    spawn: NonNullable<Build['spawnWorker']>,
    setup: Omit<WorkerSetup, 'queues'>,
    main: Services,
  ) {
    const { index } = setup;
    const queues = new Int32Array(new SharedArrayBuffer(12));
    this.#vitals = new Vitals(setup.vitals, index);
    this.#vitals.reset();
    const workerData: WorkerSetup = { ...setup, queues };
    const worker = spawn({ workerData, env: SHARE_ENV, name: `worker ${index}` });
    this.index = index;
    this.#worker = worker;
    this.#peer = new Peer<WorkerCalls>((message) => worker.postMessage(message), main.calls, {
      queues,
      sending: Queue.toWorker,
      receiving: Queue.toMain,
    });
    this.calls = this.#peer.remote;
    worker.on('message', (message: CallMessage | Handover) => {
      if (!('socket' in message)) return this.#peer.receive(message);
      Atomics.sub(queues, Queue.handovers, 1);
      main.take(message);
    });
    worker.on('error', (error) => (this.#cause ??= messageOf(error)));
    worker.once('exit', (status) => {
      this.#exited.resolve(this.#giveUp(`it exited with status ${status}`));
    });
  }

  /** Resolves, with the cause, when the thread has ended. */
  get exited(): Promise<string> {
    return this.#exited.promise;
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

  get idle(): boolean {
    return this.#vitals.open === 0;
  }

  /** One check without a heartbeat may be chance, since both come equally often. */
  get isLate(): boolean {
    return this.#missedBeats >= 2;
  }

  eventLoopUtilization() {
    return this.#worker.performance.eventLoopUtilization();
  }

  /** Counts checks rather than time, so that a suspended machine does not look like a stuck worker. */
  checkHeartbeat(): void {
    const { beats } = this.#vitals;
    // Until its first beat it is still loading its code, which a busy machine can make slow.
    this.#missedBeats = beats === this.#lastBeats && beats !== 0 ? this.#missedBeats + 1 : 0;
    this.#lastBeats = beats;
    if (this.#missedBeats === SILENT_AFTER) for (const giveUp of this.#onSilence) giveUp();
    const limit = this.#pauses > 0 ? PAUSED_AFTER : STUCK_AFTER;
    if (this.#missedBeats !== limit) return;
    // While a debugger can attach, silence may be a breakpoint.
    if (process.features.inspector && process.getBuiltinModule('node:inspector').url()) return;
    void this.end('it was stuck');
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
    // By the time that a thread which was left behind ends, its row may be another's.
    if (!this.#gone) this.#vitals.accepts = false;
    this.#gone = true;
    this.#cause ??= cause;
    this.#peer.close(`worker ${this.index} ended: ${this.#cause}`);
    return this.#cause;
  }
}
