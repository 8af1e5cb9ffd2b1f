// The handler that `tsbuild --app` makes of a Node app. The app runs on a thread of its own, so that
// there is one copy of it, and so that nothing it does can stop a thread that serves.
//
//   main thread    supervisor.ts  starts that thread, watches it, and starts it again
//   each worker    client.ts      passes requests to it
//                  link.ts        carries them, in batches and with backpressure
//   its thread     thread.ts      makes them requests again, for the bridge that load.ts picks
import type { Worker, WorkerOptions } from 'node:worker_threads';
import {
  defineModule,
  field,
  parseDuration,
  timerDelay,
  type Module,
} from '../../../../sdk/index.ts';
import type { AppClient } from './client.ts';
import type { AppThread } from './supervisor.ts';

const schema = field.object({
  every_worker: field.boolean(
    'Runs a copy of the app for each worker, instead of one for all. The copies share no state.',
  ),
  response_timeout: field.duration(
    'How long the app may take to begin a response before the client gets 504. No limit by default.',
  ),
  hang_timeout: field.duration(
    'How long the app may block its event loop before it is restarted. The default is 10s.',
  ),
});

/** How long a config's start waits for all of its apps. After that, only their own requests do. */
const START_WAIT_MS = 2000;
const waits = new WeakMap<AbortSignal, Promise<void>>();
const patienceOf = (config: AbortSignal) =>
  waits.getOrInsertComputed(
    config,
    () => new Promise((done) => setTimeout(done, START_WAIT_MS).unref()),
  );

/** `spawn` starts a thread that calls `runApp` with the app of this name. */
export function appModule(name: string, spawn: (options: WorkerOptions) => Worker): Module {
  return defineModule({
    id: `http.handlers.${name}`,
    description: `Answers with the app "${name}".`,
    schema,
    caddyfile: {
      directive: name,
      order: { before: 'reverse_proxy' },
      parse: (line) => line.options(schema),
    },

    async provision(config, ctx) {
      const hangMs = parseDuration(config.hang_timeout, 10_000);
      const responseMs = timerDelay(parseDuration(config.response_timeout));
      if (hangMs < 500) throw ctx.error('it must be at least 500ms', 'hang_timeout');
      if (responseMs < 0) throw ctx.error('it must not be negative', 'response_timeout');
      const [{ AppClient }, { AppThread }] = await Promise.all([
        import('./client.ts'),
        import('./supervisor.ts'),
      ]);

      const supervisor = ctx.singleton('supervisor', () => {
        const copies = ctx.pool(`copies of ${name}`, () => new Map<number, AppThread>());
        const user = { hangMs };
        return {
          open(copy: number) {
            const thread = copies.getOrInsertComputed(
              copy,
              () => new AppThread(name, spawn, ctx.log),
            );
            return thread.use(user, patienceOf(ctx.signal));
          },
          async cleanup() {
            const unused = [...copies].filter(([, thread]) => !thread.release(user));
            for (const [copy] of unused) copies.delete(copy);
            await Promise.all(unused.map(([, thread]) => thread.stop()));
          },
        };
      });

      let client: AppClient | undefined;
      return {
        explain: 'answer',
        async start() {
          // The main thread may have to serve, and shares the first worker's copy for that.
          const copy = config.every_worker ? Math.max(ctx.thread.index - 1, 0) : 0;
          const address = await supervisor.open(copy);
          client = ctx.pool(
            `client of ${address.id}`,
            () => new AppClient(name, address),
            (each) => each.retire(),
          );
        },
        handle(request, response) {
          if (!client) throw new Error(`the app "${name}" has not been started`);
          return client.handle(request, response, responseMs);
        },
      };
    },
  });
}
