// The part of `tsbuild dev` that runs inside the server, where it is built in as a plugin of one file.
// So it imports nothing of the core but types.
import type { BoundSocket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import type { Build } from '../../core/index.ts';
import type { Module } from '../../sdk/index.ts';
import { GlobalKey } from '../runtime/assets.ts';
import { withModule } from '../server/with-module.ts';

/** What a server tells `tsbuild dev`. Each request gets a `Reply`, in order. */
export type Request =
  /** Its config is provisioned. The reply comes when the server before it has ended. */
  | { type: 'start' }
  | { type: 'active'; inputs: readonly string[] }
  | { type: 'bind'; host: string; port: number }
  | { type: 'unbind'; host: string; port: number };

export interface Reply {
  readonly port?: number;
  readonly error?: { message: string; code: string };
}

/** A TCP handle of Node's, which comes with the reply to `bind`. */
interface Handle {
  readonly fd: number;
  close(...args: unknown[]): void;
}

const waiting: ((answer: [Reply, Handle]) => void)[] = [];

function ask(request: Request): Promise<[Reply, Handle]> {
  return new Promise((resolve) => {
    waiting.push(resolve);
    process.send?.(request, () => undefined);
  });
}

async function bindTcp(host: string, wanted: number): Promise<BoundSocket> {
  const [{ error, port = wanted }, handle] = await ask({ type: 'bind', host, port: wanted });
  if (error) throw Object.assign(new Error(error.message), error);
  const close = handle.close.bind(handle);
  handle.close = (...args) => {
    close(...args);
    void ask({ type: 'unbind', host, port });
  };
  const bound = {
    handle,
    fd: () => handle.fd,
    address: () => ({ port }),
    close: () => handle.close(),
  };
  // That is all that the core uses of a bound socket, and `listen` takes whatever has a handle.
  return bound as unknown as BoundSocket;
}

/** The logging is the first of a config to start, so nothing has been bound before it. */
const takingTurns = (logging: Module): Module => ({
  ...logging,
  async provision(config, ctx) {
    const instance = await logging.provision(config, ctx);
    ctx.events.on(
      'started',
      () => void ask({ type: 'active', inputs: ctx.host.current()?.inputs ?? [] }),
    );
    return { ...instance, start: () => ask({ type: 'start' }).then(() => instance.start?.()) };
  },
});

const neverSaving = (admin: Module): Module => ({
  ...admin,
  provision(given, ctx) {
    const config = { ...Object(given).config, persist: false };
    return admin.provision({ ...Object(given), config }, ctx);
  },
});

function fitForDev(standard: Build): Build {
  const build = withModule(standard, 'admin', neverSaving);
  // Neither a worker nor a process that the server has started can reach tsbuild.
  if (!isMainThread || !process.send) return build;
  process.on('message', (reply: Reply, handle) => waiting.shift()?.([reply, Object(handle)]));
  process.once('disconnect', () => process.exit(1));
  // A debugger finds every breakpoint on the main thread, whether or not it knows of workers.
  const alone = process.execArgv.some((flag) => flag.startsWith('--inspect')) && {
    spawnWorker: undefined,
    whyNoWorkers: 'there are no workers under tsbuild dev --inspect',
  };
  return { ...withModule(build, 'logging', takingTurns), ...alone, bindTcp };
}

Reflect.set(globalThis, Symbol.for(GlobalKey.dev), fitForDev);

export default { modules: [] };
