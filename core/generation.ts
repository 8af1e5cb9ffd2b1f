import 'reflect-metadata';
import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import { container } from 'tsyringe';
import type { Config, Lifecycle, LoggingApp } from '../sdk/index.ts';
import { ConfigTree } from './config/tree.ts';
import { ModuleContext } from './context.ts';
import { EventBus } from './events.ts';
import { Loader } from './loader.ts';
import { silence } from './logger.ts';
import type { Release } from './pool.ts';
import type { Thread } from './thread.ts';

interface Member {
  readonly instance: Lifecycle;
  readonly ctx: ModuleContext;
}

interface LogState {
  own?: LoggingApp;
}

/** Made apart from the generation, so that a pooled resource's logger does not keep that alive. */
const routeLogs = (state: LogState, thread: Thread) => () => state.own ?? thread.logRoute();

/** One config on one thread: its module instances, taken through their lifecycle together. */
export class Generation {
  readonly number: number;
  readonly thread: Thread;
  readonly tree: ConfigTree;
  /** Known on the main thread only. */
  readonly source: Config | undefined;
  /** Holds the storage and the apps. */
  readonly services = container.createChildContainer();
  readonly loader = new Loader(this);
  readonly events = new EventBus();
  readonly root: ModuleContext;
  readonly logRoute: () => LoggingApp;
  /** Singletons, and this thread's objects for `everyThread`. */
  readonly callables = new Map<string, object>();
  readonly counters: Map<string, SharedArrayBuffer>;
  readonly listeners = new Map<string, (socket: Socket) => void>();
  /** On the main thread: the addresses that the workers listen on too. */
  readonly workerAddresses = new Set<string>();
  readonly metricUpdates: (() => void)[] = [];
  phase: 'provisioning' | 'running' | 'stopped' = 'provisioning';

  readonly #abort = new AbortController();
  readonly #members: Member[] = [];
  readonly #started: Member[] = [];
  readonly #leasesUntilStop: Release[] = [];
  readonly #leasesUntilCleanup: Release[] = [];
  readonly #logs: LogState;
  #logging?: LoggingApp;
  #clean = true;

  constructor(
    thread: Thread,
    number: number,
    json: unknown,
    known: { source?: Config; counters?: Map<string, SharedArrayBuffer> },
  ) {
    this.thread = thread;
    this.number = number;
    this.tree = new ConfigTree(json);
    this.source = known.source;
    this.counters = known.counters ?? new Map();
    this.#logs = { own: thread.info.isMain ? undefined : silence };
    this.logRoute = routeLogs(this.#logs, thread);
    this.root = new ModuleContext(this, undefined, undefined, { path: [] }, json);
    setMaxListeners(0, this.#abort.signal);
    thread.generations.set(number, this);
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  /** Where a lease that is taken now belongs. */
  get leases(): Release[] {
    return this.phase === 'running' ? this.#leasesUntilStop : this.#leasesUntilCleanup;
  }

  /** Adds an instance, after its children, to those that go through the lifecycle. */
  adopt(instance: Lifecycle, ctx: ModuleContext): void {
    this.#members.push({ instance, ctx });
  }

  async provision(): Promise<void> {
    this.#logging = await this.loader.loadRoot().finally(() => this.loader.forgetNames());
  }

  async start(): Promise<void> {
    this.phase = 'running';
    for (const member of this.#members) {
      const { instance, ctx } = member;
      await this.thread.pace.pause();
      try {
        if (instance.start) await ctx.step('start', () => instance.start?.());
      } catch (error) {
        throw ctx.placed(error);
      }
      this.#started.push(member);
      if (instance === this.#logging && this.thread.info.isMain) this.#logs.own = this.#logging;
    }
  }

  activate(): void {
    this.thread.active = this;
    this.thread.logging = this.#logs.own = this.#logging;
    for (const { instance, ctx } of this.#members) {
      try {
        instance.activate?.();
      } catch (error) {
        ctx.log.error('activate failed', { error });
      }
    }
    this.thread.acceptor?.refresh();
  }

  async stop(): Promise<void> {
    this.#abort.abort();
    await this.#runInReverse(this.#started, 'stop');
    this.phase = 'stopped';
    if (this.thread.active === this) this.thread.active = undefined;
    this.thread.acceptor?.refresh();
    await this.#release(this.#leasesUntilStop);
  }

  drain(): Promise<void> {
    return this.#runInReverse(this.#started, 'drain');
  }

  /** Resolves to whether everything has ended without a failure, from `stop` on. */
  async cleanup(): Promise<boolean> {
    this.#abort.abort();
    const isLogging = ({ instance }: Member) => instance === this.#logging;
    const split = this.#members.findIndex(isLogging) + 1;
    await this.#runInReverse(this.#members.slice(split), 'cleanup');
    // Logging and its children came first, so they go last, when nothing can log to them any more.
    this.#logs.own = undefined;
    if (this.thread.logging === this.#logging) this.thread.logging = undefined;
    await this.#runInReverse(this.#members.slice(0, split), 'cleanup');
    await this.#release(this.#leasesUntilCleanup);
    this.thread.generations.delete(this.number);
    return this.#clean;
  }

  async #runInReverse(members: Member[], step: 'stop' | 'drain' | 'cleanup'): Promise<void> {
    for (const { instance, ctx } of members.toReversed()) {
      try {
        if (!instance[step]) continue;
        await this.thread.pace.pause();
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
        await this.thread.pace.pause();
      } catch (error) {
        this.#clean = false;
        this.root.log.error('a pooled resource failed to close', { error });
      }
    }
  }
}
