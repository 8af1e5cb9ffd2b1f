import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { describeError, type Config, type Context, type MaybePromise } from '../../../sdk/index.ts';
import { ServiceManager } from './systemd.ts';

const FORCED_QUIT = 2;
const FAILED_QUIT = 3;

/** What a command can add to `serve`. */
export interface ServeHooks {
  readonly onReady?: () => MaybePromise<void>;
  /** Called for SIGUSR1. */
  readonly onReload?: () => Promise<void>;
}

/**
 * With a large heap, V8 can conclude that the objects of a request live long, and from then on makes
 * them in the old generation: serving 10,000 sites was a third slower and took 150 MB more. This is
 * done after the start, because once a flag has changed, Node compiles its own modules without its cache.
 */
const keepRequestsYoung = () => setFlagsFromString('--no-allocation-site-pretenuring');

/** Runs a config until it is stopped, and resolves to the exit status. */
export async function serve(config: Config, ctx: Context, hooks: ServeHooks = {}): Promise<number> {
  const { host, log } = ctx;
  const manager = new ServiceManager(log);
  host.watch(manager);
  const forced = Promise.withResolvers<number>();
  let interrupted = false;
  const ignore = (signal: string) => log.info('ignoring a signal', { signal });
  const quit = (signal: string) => {
    log.warn('quitting at once', { signal });
    forced.resolve(FORCED_QUIT);
  };
  const stop = (signal: string) => {
    log.info('shutting down', { signal });
    host.stop().catch(() => undefined); // `run` reports it.
  };
  // A file that cannot be read never gets to the host, and the manager waits for an answer then too.
  const reload = (signal: string) => manager.loading(Promise.try(hooks.onReload ?? ignore, signal));
  process.on('SIGTERM', stop).on('SIGQUIT', quit).on('SIGHUP', ignore).on('SIGUSR2', ignore);
  process.on('SIGUSR1', reload).on('SIGINT', (signal) => {
    (interrupted ? quit : stop)(signal);
    interrupted = true;
  });

  async function run(): Promise<number> {
    try {
      await host.load(config);
      keepRequestsYoung();
      log.info('serving initial configuration');
      await hooks.onReady?.();
      manager.ready();
    } catch (error) {
      await host.stop();
      throw error;
    }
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

  // Signal listeners do not keep a process alive, and a config need not listen on anything.
  const keepAlive = setInterval(() => undefined, 2 ** 30);
  return Promise.race([run(), forced.promise]).finally(() => clearInterval(keepAlive));
}
