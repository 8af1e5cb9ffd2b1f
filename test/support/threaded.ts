// The standard server with handlers that misbehave on request, for tests of threads and faults.
import { readdirSync } from 'node:fs';
import v8 from 'node:v8';
import vm from 'node:vm';
import { Worker } from 'node:worker_threads';
import { enter } from '../../builder/entry.ts';
import { standardBuild } from '../../builder/standard-build.ts';
import { defineModule, definePlugin } from '../../sdk/index.ts';

function resources() {
  v8.setFlagsFromString('--expose-gc');
  const collect = vm.runInNewContext('gc');
  collect();
  collect();
  return { heap: process.memoryUsage().heapUsed, active: process.getActiveResourcesInfo().length };
}

const probe = defineModule({
  id: 'http.handlers.probe',
  description: 'Reports on its thread, or harms it, as the path says.',
  schema: {},
  caddyfile: { directive: 'probe', order: { before: 'respond' }, parse: () => ({}) },
  async provision({ refuseOn, failCleanupOn }, ctx) {
    const counters = await ctx.counters('probe', 3);
    const tally = ctx.singleton('tally', () => {
      let count = 0;
      function block() {
        counters.set(2, 1);
        const never = new Int32Array(new SharedArrayBuffer(4));
        while (counters.get(2) === 1) Atomics.wait(never, 0, 0, 10);
      }
      return { next: () => ++count, block, swallow(_bytes) {} };
    });
    let marks = 0;
    const threads = ctx.everyThread('threads', { resources, mark: () => ++marks });
    const acts = {
      '/thread': () => ctx.thread.index,
      '/count': () => counters.add(0, 1),
      '/tally': () => tally.next(),
      '/block-main': () => (tally.block(), 'asked'),
      '/main-blocked': () => counters.get(2) === 1,
      '/free-main': () => counters.set(2, 0) ?? 'freed',
      '/flood-main': () =>
        Promise.any(
          Array.from({ length: 40 }, () =>
            tally.swallow(new Uint8Array(2 ** 20)).then(
              () => Promise.reject(),
              ({ message }) => message,
            ),
          ),
        ),
      '/hold': () => counters.hold(1),
      '/held': () => counters.get(1),
      '/log': () => ctx.log.info('probed') ?? 'logged',
      '/exit': () => (counters.hold(1), process.exit(3)),
      '/spin'() {
        ctx.log.warn('blocking');
        for (;;);
      },
      '/nap'() {
        ctx.log.warn('blocking');
        return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5000);
      },
      '/mark': () => threads.mark(),
      '/marks': () => marks,
      '/reject': () => (setTimeout(() => Promise.reject('no stack at all')), 'rejected'),
      '/resources': async () => ({
        threads: await threads.resources(),
        descriptors: readdirSync('/dev/fd').length,
      }),
    };
    return {
      start() {
        if (ctx.thread.index === refuseOn) throw new Error(`thread ${refuseOn} refuses`);
      },
      cleanup() {
        if (ctx.thread.index === failCleanupOn) throw new Error('the cleanup broke');
      },
      async handle(request, response, next) {
        const act = acts[request.path];
        return act ? response.end(JSON.stringify(await act())) : next();
      },
    };
  },
});

if (process.env.PROBE_HANGS && process.env.TSDDY_UPGRADE_FD) {
  process.stderr.write('the successor hangs\n');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

const plugin = {
  package: '@test/probe',
  version: '1.0.0',
  plugin: definePlugin({ modules: [probe] }),
  // Only a build without plugins holds workers in reserve.
  standard: process.env.PROBE_IS_STANDARD === 'yes',
};
enter({
  ...standardBuild([plugin]),
  spawnWorker: (options) => new Worker(import.meta.filename, options),
});
