import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { defineModule, field, HttpError, type AdminRequest } from '../../../sdk/index.ts';
import { only } from '../methods.ts';
import { attachWorkers, inspectorOf, openSession, type Inspector } from './inspector.ts';

const LONGEST_PROFILE_SECONDS = 300;

function numberIn({ query }: AdminRequest, name: string, fallback: number, most: number): number {
  const text = query.get(name) ?? String(fallback);
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) <= most) return Number(text);
  throw new HttpError(400, `"${name}" must be a number from 0 to ${most}`);
}

async function cpuProfile(inspector: Inspector, request: AdminRequest): Promise<string[]> {
  const seconds = numberIn(request, 'seconds', 30, LONGEST_PROFILE_SECONDS);
  await inspector.call('Profiler.enable');
  await inspector.call('Profiler.start');
  await sleep(seconds * 1000, undefined, { signal: request.signal });
  return [JSON.stringify((await inspector.call('Profiler.stop')).profile)];
}

async function heapSnapshot(inspector: Inspector): Promise<string[]> {
  const chunks: string[] = [];
  inspector.onEvent('HeapProfiler.addHeapSnapshotChunk', ({ chunk }) => chunks.push(String(chunk)));
  await inspector.call('HeapProfiler.takeHeapSnapshot');
  return chunks;
}

type Take = (inspector: Inspector, request: AdminRequest, thread: number) => Promise<string[]>;

/** A route that answers with a file made from the thread that the query names. */
const download = (extension: string, take: Take) =>
  only('GET', async (request) => {
    const thread = numberIn(request, 'thread', 0, 1000);
    const session = await openSession();
    try {
      const chunks = await take(await inspectorOf(session, thread), request, thread);
      const headers = {
        'Content-Type': 'application/json',
        'Content-Disposition': `attachment; filename="tsddy-thread-${thread}.${extension}"`,
      };
      return { headers, body: Readable.from(chunks) };
    } finally {
      session.disconnect();
    }
  });

const listThreads = only('GET', async () => {
  const session = await openSession();
  const workers = await attachWorkers(session).finally(() => session.disconnect());
  const threads = [0, ...workers.keys()].sort((a, b) => a - b);
  return { json: threads.map((thread) => ({ thread, role: thread ? 'worker' : 'main' })) };
});

export default defineModule({
  id: 'admin.api.profiling',
  description:
    "Gives a CPU profile or a heap snapshot of one thread, for Chrome's developer tools.",
  schema: field.object({}),
  provision: (_config, { host }) => ({
    routes: {
      '/debug/threads': listThreads,
      '/debug/profile': download('cpuprofile', cpuProfile),
      '/debug/heap': download('heapsnapshot', (inspector, _request, thread) =>
        host.whilePaused(thread, () => heapSnapshot(inspector)),
      ),
      '/debug/pprof/'() {
        throw new HttpError(404, 'pprof is for Go programs; use /debug/profile or /debug/heap');
      },
    },
  }),
});
