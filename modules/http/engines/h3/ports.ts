// Takes the UDP ports of one config through its lifecycle, on each thread.
import {
  formatAddress,
  type Context,
  type DatagramListener,
  type Greeter,
  type HttpDatagramEngine,
  type Lifecycle,
  type Logger,
} from '../../../../sdk/index.ts';
import { RemoteQuic } from './thread/remote.ts';
import { QuicSupervisor } from './thread/supervisor.ts';

// These stand apart from `provisionEngine`, so that the pool does not keep the first config alive.
const leaseSupervisor = (ctx: Context, log: Logger) =>
  ctx.pool(
    'quic thread',
    () => new QuicSupervisor(log),
    (each) => each.stop(),
  );

const leaseRemote = (ctx: Context, isMain: boolean, log: Logger) =>
  ctx.pool(
    'quic link',
    () => new RemoteQuic(isMain, log),
    (each) => each.close(),
  );

const leasePort = (
  ctx: Context,
  supervisor: QuicSupervisor,
  key: string,
  listener: DatagramListener,
) =>
  ctx.pool(
    `quic port ${key}`,
    () => supervisor.add(key, listener),
    () => supervisor.remove(key),
  );

const leaseClients = (ctx: Context, remote: RemoteQuic, key: string) =>
  ctx.pool(
    `quic clients ${key}`,
    () => key,
    () => remote.serve(key, undefined),
  );

export function provisionEngine(ctx: Context): HttpDatagramEngine & Lifecycle {
  const { isMain } = ctx.thread;
  const supervisor = isMain ? leaseSupervisor(ctx, ctx.log) : undefined;
  const remote = leaseRemote(ctx, isMain, ctx.log);
  const main = ctx.singleton('ports', () => ({
    find: (key: string) => ({ port: supervisor?.portOf(key), thread: supervisor?.address }),
  }));
  const greeters = new Map<string, Greeter>();
  ctx.events.on('replaced', () => {
    for (const key of greeters.keys()) supervisor?.remove(key, true);
  });
  return {
    alpn: 'h3',
    async listen(address, greeter) {
      const key = formatAddress(address);
      if (supervisor && (await supervisor.start())) {
        leasePort(ctx, supervisor, key, await ctx.listenForDatagrams(address));
      }
      const { port, thread } = await main.find(key);
      if (port === undefined || !thread) return undefined;
      remote.connect(thread);
      greeters.set(leaseClients(ctx, remote, key), greeter);
      return port;
    },
    activate() {
      for (const [key, greeter] of greeters) {
        remote.serve(key, greeter);
        supervisor?.read(key);
      }
    },
    drain: () => supervisor?.drained(),
  };
}
