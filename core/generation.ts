import type { LoggingApp } from '../sdk/index.ts';
import type { ModuleContext, Part } from './context.ts';
import type { Loader, Member } from './loader.ts';
import { silence } from './logger.ts';
import type { Phase, Scope } from './scope.ts';
import { TaskQueue } from './task-queue.ts';
import type { Thread } from './thread.ts';

function activateAll(members: readonly Member[]): void {
  for (const { instance, ctx } of members) {
    try {
      instance.activate?.();
    } catch (error) {
      ctx.log.error('activate failed', { error });
    }
  }
}

/** One config on one thread: its module instances, taken through their lifecycle together. */
export class Generation {
  readonly scope: Scope;
  readonly root: ModuleContext;
  readonly #thread: Thread;
  readonly #loader: Loader;
  readonly #started: Member[] = [];
  /** Deferred parts come up one at a time, and never while the config is ending. */
  readonly #queue = new TaskQueue();
  /** How many of `#started` have been stopped. */
  #stopped = 0;
  #logging?: LoggingApp;
  #clean = true;

  constructor(thread: Thread, scope: Scope, loader: Loader, root: ModuleContext) {
    this.#thread = thread;
    this.scope = scope;
    this.#loader = loader;
    this.root = root;
    // What a worker logs before it activates a config, the main thread has logged too.
    if (!thread.info.isMain) scope.logs.own = silence;
    loader.admit = (part, provision) => this.#queue.run(() => this.#admit(part, provision));
    thread.scopes.set(scope.number, scope);
  }

  get number(): number {
    return this.scope.number;
  }

  async provision(): Promise<void> {
    const loader = this.#loader;
    this.#logging = await loader.loadRoot(this.root).finally(() => loader.forgetNames());
  }

  start(): Promise<void> {
    this.scope.phase = 'running';
    return this.#start(this.#loader.members);
  }

  activate(): void {
    this.#thread.active = this.scope;
    this.#thread.logging = this.scope.logs.own = this.#logging;
    activateAll(this.#loader.members);
    this.#thread.acceptor?.refresh();
  }

  async stop(): Promise<void> {
    this.scope.abort.abort();
    await this.#stopStarted();
    await this.#queue.run(async () => {
      // Requests went on meanwhile, and may have asked for deferred parts.
      await this.#stopStarted();
      this.scope.phase = 'stopped';
      if (this.#thread.active === this.scope) this.#thread.active = undefined;
      this.#thread.acceptor?.refresh();
      await this.#release('running');
    });
  }

  drain(): Promise<void> {
    return this.#runInReverse(this.#started, 'drain');
  }

  /** Resolves to whether everything has ended without a failure, from `stop` on. */
  cleanup(): Promise<boolean> {
    this.scope.abort.abort();
    return this.#queue.run(() => this.#cleanup());
  }

  async #cleanup(): Promise<boolean> {
    const isLogging = ({ instance }: Member) => instance === this.#logging;
    const split = this.#loader.members.findIndex(isLogging) + 1;
    await this.#runInReverse(this.#loader.members.slice(split), 'cleanup');
    // Logging and its children came first, so they go last, when nothing can log to them any more.
    this.scope.logs.own = undefined;
    if (this.#thread.logging === this.#logging) this.#thread.logging = undefined;
    await this.#runInReverse(this.#loader.members.slice(0, split), 'cleanup');
    await this.#release('provisioning');
    this.#thread.scopes.delete(this.number);
    return this.#clean;
  }

  async #start(members: readonly Member[]): Promise<void> {
    for (const member of members) {
      const { instance, ctx } = member;
      await this.#thread.pace.pause();
      try {
        if (instance.start) await ctx.step('start', () => instance.start?.());
      } catch (error) {
        throw ctx.placed(error);
      }
      this.#started.push(member);
      if (instance === this.#logging && this.#thread.info.isMain)
        this.scope.logs.own = this.#logging;
    }
  }

  #stopStarted(): Promise<void> {
    const running = this.#started.slice(this.#stopped);
    this.#stopped = this.#started.length;
    return this.#runInReverse(running, 'stop');
  }

  /** Takes a deferred part through the steps that the rest of the config has been through. */
  async #admit<T>(part: Part, provision: () => Promise<T>): Promise<T> {
    if (!this.#thread.scopes.has(this.number)) throw new Error('this config is no longer running');
    const { members } = this.#loader;
    const known = members.length;
    try {
      part.phase = 'provisioning';
      const value = await provision();
      part.phase = 'running';
      await this.#start(members.slice(known));
      activateAll(members.slice(known));
      return value;
    } finally {
      part.phase = undefined;
      this.#loader.forgetNames();
      if (this.scope.phase === 'stopped') {
        await this.#stopStarted();
        await this.#release('running');
      }
    }
  }

  /**
   * The deferred parts of the active config have leased nothing here yet, but on the main thread they
   * have. What they hold there is kept for them, such as the open tunnels to an upstream.
   */
  async #bequeath(phase: Phase): Promise<void> {
    const { pool, main, active: heir } = this.#thread;
    if (!heir?.parts) return;
    const keys = Array.from(this.scope.leasesOf(phase), ({ key }) => key);
    const unclaimed = keys.filter((key) => !pool.isLeased(heir.leasesOf(phase), key));
    if (unclaimed.length === 0) return;
    const wanted = await main.leased(heir.number, phase, unclaimed);
    if (heir !== this.#thread.active) return this.#bequeath(phase);
    for (const key of wanted) pool.retain(heir.leasesOf(phase), key);
  }

  async #runInReverse(members: Member[], step: 'stop' | 'drain' | 'cleanup'): Promise<void> {
    for (const { instance, ctx } of members.toReversed()) {
      try {
        if (!instance[step]) continue;
        await this.#thread.pace.pause();
        // Work in flight takes as long as it takes.
        await (step === 'drain' ? instance.drain?.() : ctx.step(step, () => instance[step]?.()));
      } catch (error) {
        this.#clean = false;
        ctx.log.error(`${step} failed`, { error });
      }
    }
  }

  /** Ends the leases that were taken in a phase. */
  async #release(phase: Phase): Promise<void> {
    const { pool, pace } = this.#thread;
    const leases = this.scope.leasesOf(phase);
    await this.#bequeath(phase);
    for (const entry of [...leases].reverse()) {
      try {
        await pool.release(leases, entry);
        await pace.pause();
      } catch (error) {
        this.#clean = false;
        this.root.log.error('a pooled resource failed to close', { error });
      }
    }
  }
}
