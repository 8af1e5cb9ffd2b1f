// An upgrade moves a running server to the program that is now on the disk. The old process starts
// the new one with its listening sockets and its config (successor.ts). Both accept until the new one
// says that it serves (predecessor.ts), and then the old one finishes its connections and ends.
// This file is what `serve` sees of that, in either role.
import { fstatSync, readdirSync } from 'node:fs';
import {
  ConfigError,
  describeError,
  parseDuration,
  timerDelay,
  type Context,
  type HostWatcher,
  type PassedSocket,
} from '../../../sdk/index.ts';
import type { ServiceManager } from '../cli/systemd.ts';
import type { Predecessor } from './predecessor.ts';
import { Program } from './program.ts';
import { needsStandIn, StandIn, type Launch, type Report } from './stand-in.ts';

/** The new process gets this long to serve, and this many times the slowest load of the old one. */
const PATIENCE = { ms: 30_000, loads: 3 };

/** What a command adds to an upgrade. */
export interface UpgradeHooks extends Launch {
  /** What its next run gets as the `notes` of the briefing. */
  readonly notes?: () => unknown;
  /** Called when a new process has not taken over. */
  readonly onUpgradeFailed?: () => void;
}

/** Tells a socket from whatever has its number later. */
function socketAt(fd: number): number | undefined {
  try {
    const stats = fstatSync(fd);
    return stats.isSocket() ? stats.ino : undefined;
  } catch {
    return undefined;
  }
}

/** By descriptor, the sockets that are open before any config is. A later config may `bind fd/3`. */
function inheritedSockets(except: readonly number[]): Map<number, number> {
  const sockets = new Map<number, number>();
  try {
    for (const fd of readdirSync('/dev/fd').map(Number)) {
      const socket = fd > 2 && !except.includes(fd) ? socketAt(fd) : undefined;
      if (socket !== undefined) sockets.set(fd, socket);
    }
  } catch {
    // Windows has no such folder, and no upgrades.
  }
  return sockets;
}

/** Where the admin API finds the upgrades of its process. It is empty in another program's. */
export const upgradesOf = (ctx: Context) => ctx.pool<{ own?: Upgrades }>('upgrades', () => ({}));

export class Upgrades implements HostWatcher {
  readonly program = new Program();
  /** The process that has taken over from this one. */
  successor: number | undefined;
  /** Set if this process stays for the sake of whoever has started it. */
  standIn: StandIn | undefined;

  readonly #ctx: Context;
  readonly #manager: ServiceManager;
  readonly #predecessor: Predecessor | undefined;
  readonly #hooks: UpgradeHooks;
  readonly #inherited: Map<number, number>;
  readonly #standsIn: boolean;
  readonly #timeoutMs = parseTimeout();
  readonly #serving = Promise.withResolvers<void>();
  readonly #stopping = new AbortController();
  #isServer = false;
  #slowestLoadMs = 0;
  #underWay: { stamp: string; done: Promise<number> } | undefined;

  constructor(
    ctx: Context,
    manager: ServiceManager,
    predecessor: Predecessor | undefined,
    hooks: UpgradeHooks,
  ) {
    this.#ctx = ctx;
    this.#manager = manager;
    this.#predecessor = predecessor;
    this.#hooks = hooks;
    this.#inherited = inheritedSockets(predecessor?.descriptors ?? []);
    this.#standsIn = !predecessor && needsStandIn(hooks);
    upgradesOf(ctx).own = this;
  }

  /** Makes this process the server, once its config is loaded. */
  async begin(): Promise<void> {
    await this.#predecessor?.relieve();
    this.#isServer = true;
    this.#serving.resolve();
    const standIn = this.#predecessor?.standIn;
    if (!standIn) return;
    standIn.send({ pid: process.pid } satisfies Report);
    process.once('exit', (status) => this.#isServer && standIn.send({ status } satisfies Report));
    // It was killed, and that was meant for the server.
    void standIn.ended.then(() => this.#ctx.host.stop());
  }

  loading(load: Promise<unknown>): void {
    if (this.#underWay) return;
    const start = performance.now();
    const note = () => Math.max(this.#slowestLoadMs, performance.now() - start);
    load.then(
      () => (this.#slowestLoadMs = note()),
      () => undefined,
    );
  }

  stopping(): void {
    this.#stopping.abort();
    this.#serving.resolve();
    if (this.#isServer) this.#predecessor?.dismiss();
  }

  /** Resolves when the process has stopped and may end. A service manager then kills what is left. */
  async end(): Promise<void> {
    if (!this.#isServer) return;
    this.#predecessor?.dismiss();
    await this.#ctx.host.predecessorsGone;
  }

  /** Resolves when no upgrade is under way, to the process that has taken over if one has. */
  async settled(): Promise<number | undefined> {
    await this.#underWay?.done.catch(() => undefined);
    return this.successor;
  }

  /** Whether the upgrade under way has started a program that has since been replaced again. */
  get isOutdated(): boolean {
    return this.#underWay !== undefined && this.#underWay.stamp !== this.program.stamp();
  }

  /** Starts an upgrade, or joins the one under way. Resolves to the new process. Logs a failure. */
  run(): Promise<number> {
    return (this.#underWay ??= {
      stamp: this.program.stamp(),
      done: this.#run().finally(() => (this.#underWay = undefined)),
    }).done;
  }

  async #run(): Promise<number> {
    const { host, log } = this.#ctx;
    await this.#serving.promise;
    if (this.successor) throw new Error(`the server has moved to process ${this.successor}`);
    log.info('upgrading', { program: this.program.file });
    try {
      await host.handOver((sockets) => this.#handOver(sockets));
    } catch (error) {
      log.error('the upgrade failed', { error: describeError(error) });
      this.#manager.upgradeFailed(error);
      this.#hooks.onUpgradeFailed?.();
      throw error;
    }
    log.info('upgraded; this process only finishes its connections', {
      new_pid: this.successor,
      stands_in: this.#standsIn,
    });
    return Number(this.successor);
  }

  async #handOver(sockets: readonly PassedSocket[]): Promise<void> {
    const { host } = this.#ctx;
    const { startSuccessor } = await import('./successor.ts');
    const { json = null, file, adapter, inputs } = host.current() ?? {};
    const passedStandIn = this.#predecessor?.briefing.standIn;
    const isService = !this.#standsIn && passedStandIn === undefined;
    const patience = PATIENCE.ms + PATIENCE.loads * this.#slowestLoadMs;
    const { pid, channel, standIn } = await startSuccessor({
      command: [...this.program.command, ...process.argv.slice(2)],
      briefing: {
        config: { json, file, adapter, inputs },
        sockets,
        predecessors: this.#predecessor?.channels ?? [],
        standIn: passedStandIn,
        notes: this.#hooks.notes?.(),
      },
      inherited: [...this.#inherited].flatMap(([fd, id]) => (socketAt(fd) === id ? fd : [])),
      orphans: isService && Boolean(process.env.NOTIFY_SOCKET),
      standsIn: this.#standsIn,
      timeoutMs: timerDelay(this.#timeoutMs ?? patience),
      signal: this.#stopping.signal,
    });
    this.successor = pid;
    this.#isServer = false;
    this.standIn = standIn && new StandIn(standIn, pid);
    this.#manager.replacedBy(isService ? pid : undefined);
    channel.send({ granted: true });
    // A signal to stop has crossed the answer.
    if (this.#stopping.signal.aborted) process.kill(pid, 'SIGTERM');
    void channel.ended.then(() => host.stop());
    // A stand-in does not exit, so it has to say that it has gone.
    if (standIn) void host.stopped.catch(() => undefined).then(() => channel.close());
  }
}

function parseTimeout(): number | undefined {
  const text = process.env.TSDDY_UPGRADE_TIMEOUT;
  try {
    return text ? parseDuration(text) : undefined;
  } catch (cause) {
    throw new ConfigError(`TSDDY_UPGRADE_TIMEOUT: ${describeError(cause)}`, { cause });
  }
}
