import type { Session } from 'node:inspector/promises';
import { HttpError } from '../../../sdk/index.ts';

/** The DevTools protocol of one thread. It interrupts the thread, so even a busy one answers. */
export interface Inspector {
  call(method: string): Promise<Record<string, unknown>>;
  onEvent(method: string, listener: (params: Record<string, unknown>) => void): void;
}

/** Connects to this process; disconnecting ends all profiling that it began. */
export async function openSession(): Promise<Session> {
  const inspector = await import('node:inspector/promises');
  const session = new inspector.Session();
  session.connect();
  return session;
}

/** The inspector's session IDs of the workers that serve, by thread number. */
export async function attachWorkers(session: Session): Promise<Map<number, string>> {
  const workers = new Map<number, string>();
  session.on('NodeWorker.attachedToWorker', ({ params: { sessionId, workerInfo } }) => {
    const index = /\] worker (\d+)$/.exec(workerInfo.title)?.[1];
    if (index) workers.set(Number(index), sessionId);
  });
  await session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  return workers;
}

function workerInspector(session: Session, sessionId: string): Inspector {
  const waiting = new Map<number, PromiseWithResolvers<Record<string, unknown>>>();
  const listeners = new Map<string, (params: Record<string, unknown>) => void>();
  let gone: Error | undefined;
  session.on('NodeWorker.receivedMessageFromWorker', ({ params: from }) => {
    if (from.sessionId !== sessionId) return;
    const { id, result, error, method, params } = JSON.parse(from.message);
    if (error) waiting.get(id)?.reject(new Error(error.message));
    else if (result) waiting.get(id)?.resolve(result);
    else listeners.get(method)?.(params);
  });
  session.on('NodeWorker.detachedFromWorker', ({ params }) => {
    if (params.sessionId !== sessionId) return;
    gone = new Error('the thread has ended');
    for (const { reject } of waiting.values()) reject(gone);
  });
  return {
    onEvent: (method, listener) => void listeners.set(method, listener),
    async call(method) {
      if (gone) throw gone;
      const [id, reply] = [waiting.size + 1, Promise.withResolvers<Record<string, unknown>>()];
      waiting.set(id, reply);
      const message = JSON.stringify({ id, method });
      await session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
      return reply.promise;
    },
  };
}

export async function inspectorOf(session: Session, thread: number): Promise<Inspector> {
  if (thread === 0) {
    return {
      call: async (method) => Object(await session.post(method)),
      onEvent: (method, listener) => void session.on(method, ({ params }) => listener(params)),
    };
  }
  const sessionId = (await attachWorkers(session)).get(thread);
  if (!sessionId) throw new HttpError(404, `there is no thread ${thread}; see /debug/threads`);
  return workerInspector(session, sessionId);
}
