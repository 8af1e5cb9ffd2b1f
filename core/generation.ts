import type { LoggingApp } from '../sdk/index.ts';
import type { ModuleContext } from './context.ts';
import type { Loader, Member } from './loader.ts';
import { silence } from './logger.ts';
import type { Release } from './pool.ts';
import type { Scope } from './scope.ts';
import type { Thread } from './thread.ts';

/** One config on one thread: its module instances, taken through their lifecycle together. */
export class Generation {
  readonly scope: Scope;
  readonly root: ModuleContext;
  readonly #thread: Thread;
  readonly #loader: Loader;
  readonly #started: Member[] = [];
  #logging?: LoggingApp;
  #clean = true;

  constructor(thread: Thread, scope: Scope, loader: Loader, root: ModuleContext) {
    this.#thread = thread;
    this.scope = scope;
    this.#loader = loader;
    this.root = root;
    // What a worker logs before it activates a config, the main thread has logged too.
    if (!thread.info.isMain) scope.logs.own = silence;
    thread.scopes.set(scope.number, scope);
  }

  get number(): number {
    return this.scope.number;
  }

  async provision(): Promise<void> {
    const loader = this.#loader;
    this.#logging = await loader.loadRoot(this.root).finally(() => loader.forgetNames());
  }

  async start(): Promise<void> {
    this.scope.phase = 'running';
    for (const member of this.#loader.members) {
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

  activate(): void {
    this.#thread.active = this.scope;
    this.#thread.logging = this.scope.logs.own = this.#logging;
    for (const { instance, ctx } of this.#loader.members) {
      try {
        instance.activate?.();
      } catch (error) {
        ctx.log.error('activate failed', { error });
      }
    }
    this.#thread.acceptor?.refresh();
  }

  async stop(): Promise<void> {
    this.scope.abort.abort();
    await this.#runInReverse(this.#started, 'stop');
    this.scope.phase = 'stopped';
    if (this.#thread.active === this.scope) this.#thread.active = undefined;
    this.#thread.acceptor?.refresh();
    await this.#release(this.scope.leasesUntilStop);
  }

  drain(): Promise<void> {
    return this.#runInReverse(this.#started, 'drain');
  }

  /** Resolves to whether everything has ended without a failure, from `stop` on. */
  async cleanup(): Promise<boolean> {
    this.scope.abort.abort();
    const isLogging = ({ instance }: Member) => instance === this.#logging;
    const split = this.#loader.members.findIndex(isLogging) + 1;
    await this.#runInReverse(this.#loader.members.slice(split), 'cleanup');
    // Logging and its children came first, so they go last, when nothing can log to them any more.
    this.scope.logs.own = undefined;
    if (this.#thread.logging === this.#logging) this.#thread.logging = undefined;
    await this.#runInReverse(this.#loader.members.slice(0, split), 'cleanup');
    await this.#release(this.scope.leasesUntilCleanup);
    this.#thread.scopes.delete(this.number);
    return this.#clean;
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

  async #release(leases: Release[]): Promise<void> {
    for (const release of leases.splice(0).reverse()) {
      try {
        await release();
        await this.#thread.pace.pause();
      } catch (error) {
        this.#clean = false;
        this.root.log.error('a pooled resource failed to close', { error });
      }
    }
  }
}
