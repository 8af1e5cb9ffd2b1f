import type { Socket } from 'node:net';
import { SHARE_ENV, type Worker } from 'node:worker_threads';
import { messageOf, type Host, type MetricSnapshot } from '../../sdk/index.ts';
import type { Build } from '../build.ts';
import { Vital, type MainCalls, type WorkerCalls, type WorkerSetup } from './protocol.ts';
import { Peer, type CallMessage, type Calls } from './rpc.ts';

/** After this many checks without a heartbeat a worker gets no connections, and then is ended. */
const SLOW_AFTER = 4;
const STUCK_AFTER = 40;

/** The main thread's end of one worker. */
export class WorkerHandle {
  readonly index: number;
  readonly calls: Calls<WorkerCalls>;
  /** Resolves, with the cause, when the thread has ended. */
  readonly exited: Promise<string>;
  /** Whether it has activated a config, and so can take connections. */
  ready = false;
  lastMetrics: MetricSnapshot[] = [];

  readonly #worker: Worker;
  readonly #peer: Peer<WorkerCalls>;
  readonly #vitals = new Int32Array(new SharedArrayBuffer(12));
  #sent = 0;
  #lastBeats = 0;
  #missedBeats = 0;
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
    this.exited = new Promise((resolve) => {
      worker.once('exit', (status) => resolve(this.#giveUp(`it exited with status ${status}`)));
    });
  }

  get responsive(): boolean {
    return this.#cause === undefined && this.#missedBeats < SLOW_AFTER;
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
    if (this.#missedBeats === STUCK_AFTER) void this.end('it was stuck');
  }

  async end(cause: string): Promise<void> {
    this.#giveUp(cause);
    await this.#worker.terminate();
  }

  #giveUp(cause: string): string {
    this.#cause ??= cause;
    this.#peer.close(`worker ${this.index} ended: ${this.#cause}`);
    return this.#cause;
  }
}
