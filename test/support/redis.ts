import { Scratch } from '../kit/scratch.ts';
import { peer, startTool } from './peer.ts';

/** Starts Redis with these lines in its config, which may use `{$PORT…}`. Needs redis-server. */
export async function startRedis(lines = [], args = [], port = undefined) {
  await using stack = new AsyncDisposableStack();
  const scratch = stack.use(await Scratch.create());
  port ??= await scratch.port('PORT');
  const config = [
    'bind 127.0.0.1',
    `port ${port}`,
    'dir {$DIR}',
    'repl-diskless-sync-delay 0',
    ...lines,
  ];
  await scratch.write({ 'redis.conf': await scratch.fill(config.join('\n')) });
  const { child } = await startTool(
    stack,
    ['redis-server', `${scratch.dir}/redis.conf`, ...args],
    port,
  );
  return peer(stack, { child, port, ports: scratch.ports, address: `127.0.0.1:${port}` });
}
