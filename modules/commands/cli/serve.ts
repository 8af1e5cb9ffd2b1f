import { setImmediate } from 'node:timers/promises';
import { describeError, type Config, type Context, type MaybePromise } from '../../../sdk/index.ts';
import { Predecessor } from '../upgrade/predecessor.ts';
import { Upgrades, type UpgradeHooks } from '../upgrade/upgrades.ts';
import { ServiceManager } from './systemd.ts';

const FORCED_QUIT = 2;
const FAILED_QUIT = 3;

type Signal = NodeJS.Signals;

/** What a command can add to `serve`. */
export interface ServeHooks extends UpgradeHooks {
  /** If the command has already looked for one. Its config then takes the place of the given one. */
  readonly predecessor?: Predecessor;
  readonly onReady?: () => MaybePromise<void>;
  /** Called for SIGUSR1. */
  readonly onReload?: () => Promise<void>;
}

/** Acts on signals from now on. Resolves if one says to quit at once. */
function handleSignals(
  { host, log }: Context,
  manager: ServiceManager,
  upgrades: Upgrades,
  { onReload }: ServeHooks,
): Promise<void> {
  const forced = Promise.withResolvers<void>();
  let interrupts = 0;
  const ignore = (signal: Signal) => log.info('ignoring a signal', { signal });
  const quit = (signal: Signal) => {
    log.warn('quitting at once', { signal });
    forced.resolve();
  };
  const stop = (signal: Signal) => {
    log.info('shutting down', { signal });
    host.stop().catch(() => undefined); // `serve` reports it.
  };
  /** Waits for an upgrade under way, and is for the new process if that takes over. */
  const afterUpgrade = (act: (signal: Signal) => unknown) => async (signal: Signal) => {
    const successor = await upgrades.settled();
    if (successor) process.kill(successor, signal);
    else act(signal);
  };
  // A file that cannot be read never gets to the host, and the manager waits for an answer then too.
  const reload = (signal: Signal) => manager.loading(Promise.try(onReload ?? ignore, signal));
  const upgrade = () => upgrades.run().catch(() => undefined);

  const whileServer = (act: (signal: Signal) => unknown) => (signal: Signal) => {
    if (!upgrades.successor) act(signal);
    else if (!upgrades.standIn) ignore(signal);
  };
  const handlers = {
    SIGTERM: stop,
    SIGINT: (signal: Signal) => (interrupts++ > 0 ? quit : stop)(signal),
    SIGQUIT: quit,
    SIGHUP: whileServer(ignore),
    SIGUSR1: whileServer(afterUpgrade(reload)),
    SIGUSR2: whileServer((signal) =>
      upgrades.isOutdated ? afterUpgrade(upgrade)(signal) : upgrade(),
    ),
  };
  for (const [name, handle] of Object.entries(handlers)) {
    process.on(name, (signal: Signal) => {
      upgrades.standIn?.forward(signal);
      handle(signal);
    });
  }
  return forced.promise;
}

/** Runs a config until it is stopped, and resolves to the exit status. */
export async function serve(config: Config, ctx: Context, hooks: ServeHooks = {}): Promise<number> {
  const { host, log } = ctx;
  const predecessor = hooks.predecessor ?? (await Predecessor.find());
  const manager = new ServiceManager(log, predecessor !== undefined);
  const upgrades = new Upgrades(ctx, manager, predecessor, hooks);
  host.watch(manager);
  host.watch(upgrades);
  const forced = handleSignals(ctx, manager, upgrades, hooks);

  async function start(): Promise<void> {
    try {
      await predecessor?.lendSocketsTo(host);
      await host.load(predecessor?.briefing.config ?? config);
      log.info('serving initial configuration');
      await hooks.onReady?.();
      await upgrades.begin();
      manager.ready();
    } catch (error) {
      predecessor?.report(error);
      await host.stop();
      throw error;
    }
  }

  async function stopped(): Promise<number> {
    try {
      await host.stopped;
      // The answer to POST /stop goes out in this turn.
      await setImmediate();
      log.info('shutdown complete');
      return 0;
    } catch (error) {
      log.error('the shutdown failed', { error: describeError(error) });
      return FAILED_QUIT;
    }
  }

  async function run(): Promise<number> {
    await start();
    const status = await stopped();
    await upgrades.end();
    return upgrades.standIn?.wait() ?? status;
  }

  // Signal listeners do not keep a process alive, and a config need not listen on anything.
  const keepAlive = setInterval(() => undefined, 2 ** 30);
  const quit = forced.then(() => FORCED_QUIT);
  return Promise.race([run(), quit]).finally(() => clearInterval(keepAlive));
}
