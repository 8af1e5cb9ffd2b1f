import { randomUUID } from 'node:crypto';
import { runSubprocess, type Context, type Events, type Logger } from 'tsddy/sdk';
import { historyOf, type Deploy, type History } from './history.ts';
import type { Push } from './push.ts';

/** What a deploy does. Pushes with equal jobs fold into one. */
export interface Job {
  readonly folder: string;
  readonly commands: readonly (readonly string[])[];
  readonly timeout: number;
}

const now = () => new Date().toISOString();

/** Runs deploys one at a time, in the order of their first push. */
class Queue {
  /** Those of the active config's handlers. Any one of them reaches its subscribers. */
  readonly emitters = new Set<Events>();
  readonly #history: History;
  readonly #log: Logger;
  readonly #waiting = new Map<string, Deploy>();
  readonly #closing = new AbortController();
  #last = Promise.resolve();

  constructor(history: History, log: Logger) {
    this.#history = history;
    this.#log = log;
  }

  /** Returns the ID of the deploy that will cover this push. */
  add(push: Push, job: Job): string {
    const key = JSON.stringify(job);
    const deploy = this.#waiting.get(key) ?? this.#enqueue(key, push, job);
    Object.assign(deploy, push).pushes++;
    return deploy.id;
  }

  /** Stops the deploy that runs, and cancels those that wait. */
  close(): Promise<void> {
    this.#closing.abort();
    return this.#last;
  }

  #enqueue(key: string, push: Push, job: Job): Deploy {
    const deploy: Deploy = {
      id: randomUUID(),
      ...push,
      folder: job.folder,
      status: 'waiting',
      pushes: 0,
      queued_at: now(),
    };
    this.#waiting.set(key, deploy);
    this.#history.add(deploy);
    this.#last = this.#last.then(() => {
      this.#waiting.delete(key);
      return this.#run(deploy, job);
    });
    return deploy;
  }

  async #run(deploy: Deploy, job: Job): Promise<void> {
    const { id, repository, branch } = deploy;
    const log = this.#log.with({ deploy: id, repository, branch });
    if (!this.#closing.signal.aborted) {
      deploy.status = 'running';
      deploy.started_at = now();
      log.info('deploy started');
      this.#emit('deploy_started', deploy);
    }
    const error = await this.#runCommands(job, log);
    deploy.status = !error ? 'succeeded' : this.#closing.signal.aborted ? 'cancelled' : 'failed';
    deploy.finished_at = now();
    deploy.error = error;
    log[error ? 'error' : 'info'](`deploy ${deploy.status}`, { error });
    this.#emit(error ? 'deploy_failed' : 'deploy_succeeded', deploy);
  }

  /** Resolves to what went wrong, if anything did. */
  async #runCommands({ folder, commands, timeout }: Job, log: Logger): Promise<string | undefined> {
    const options = { cwd: folder, timeout, signal: this.#closing.signal, keepDaemons: true };
    for (const [index, command] of commands.entries()) {
      // Arguments are not logged, since they may hold secrets.
      const step = { step: index + 1, command: command[0] };
      const { failure } = await runSubprocess(command, { ...options, log: log.with(step) });
      if (failure) return `step ${step.step} (${step.command}) ${failure}`;
    }
    return undefined;
  }

  #emit(name: string, deploy: Deploy): void {
    const [events] = this.emitters;
    void events?.emit(name, { ...deploy });
  }
}

/** The server's one queue. It outlives reloads for as long as a handler is configured. */
export function queueOf(ctx: Context): Queue {
  const history = historyOf(ctx);
  return ctx.pool('queue', () => new Queue(history, ctx.log), closeQueue);
}

const closeQueue = (queue: Queue) => queue.close();
