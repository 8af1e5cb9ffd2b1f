import type { Context, Lifecycle, LogWriter, ModuleConfig } from '../../sdk/index.ts';
import { Backlog, Flow, troubles } from './backlog.ts';
import { Inboxes, Outbox } from './handover.ts';

/** Where a log's encoded entries go from this thread. */
export interface Output {
  readonly terminal: boolean;
  send(line: string): void;
}

function countLosses({ metrics }: Context): void {
  const lost = metrics.counter({
    name: 'tsddy_log_entries_dropped_total',
    help: 'Log entries that were lost because their output failed or did not keep up.',
    labels: ['output'],
  });
  metrics.beforeCollect(() => {
    for (const [output, entries] of troubles.uncounted) lost.with(output).add(entries);
    troubles.uncounted.clear();
  });
}

/** Hands a writer its last entries. One that has stalled is cleaned up without being waited for. */
async function finish(writer: LogWriter & Lifecycle, backlog: Backlog): Promise<void> {
  await backlog.close();
  const cleanup = writer.cleanup?.bind(writer);
  if (!backlog.flow.stalled || !cleanup) return;
  Reflect.set(writer, 'cleanup', () => void Promise.try(cleanup).catch(() => undefined));
}

/** Loads the writers, on the main thread. */
async function loadWriters(ctx: Context, configs: readonly ModuleConfig[]) {
  const { standardStream } = await import('./writers/standard-streams.ts');
  troubles.write = (line) => standardStream('stderr').write([line]);
  countLosses(ctx);
  const inboxes = ctx.pool('log inboxes', Inboxes.open, Inboxes.close);
  const writers = await ctx.loadAll('logging.writers', configs);
  const loaded = writers.map((writer, index) => {
    const backlog = new Backlog(new Flow('writer', String(configs[index]?.output)), writer);
    const id = inboxes.add((entries) => backlog.write(entries));
    return { writer, backlog, id, terminal: writer.terminal === true };
  });
  return { inboxes, loaded };
}

/** The output of each writer, and what to call when nothing logs to them any more. */
export async function loadOutputs(ctx: Context, configs: readonly ModuleConfig[]) {
  const own = ctx.thread.isMain ? await loadWriters(ctx, configs) : undefined;
  const main = ctx.singleton('writers', () => ({
    connect: (worker: number) => ({
      memory: own?.inboxes.memoryOf(worker),
      writers: own?.loaded.map(({ id, terminal }) => ({ id, terminal })),
    }),
  }));
  if (own) {
    const { inboxes, loaded } = own;
    return {
      outputs: loaded.map(({ terminal, backlog }): Output => ({
        terminal,
        send: (line) => backlog.write([line]),
      })),
      async cleanup() {
        inboxes.remove(loaded.map(({ id }) => id));
        await Promise.all(loaded.map(({ writer, backlog }) => finish(writer, backlog)));
      },
    };
  }
  const { memory, writers = [] } = await main.connect(ctx.thread.index);
  const outbox = memory && new Outbox(memory);
  return {
    outputs: writers.map(({ id, terminal }): Output => ({
      terminal,
      send: (line) => outbox?.add(id, line),
    })),
  };
}
