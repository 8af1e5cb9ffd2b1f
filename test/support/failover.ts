import { once } from 'node:events';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'vitest';

/**
 * The address of a hosted database. New connections go to the port `target`, and open ones stay
 * where they are. After `blackHole` they carry nothing more, as when a machine has lost its power.
 */
export async function startRelay(target) {
  const sockets = new Set();
  const server = net.createServer((client) => {
    const upstream = net.connect(relay.target, '127.0.0.1');
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from);
      from.on('error', () => to.destroy()).pipe(to);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const relay = {
    target,
    port: server.address().port,
    blackHole: () => sockets.forEach((socket) => socket.unpipe()),
    [Symbol.dispose]() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return relay;
}

/**
 * While one storage holds a lock and another waits for it, `accident` happens to the database.
 * The very next calls must succeed, and the lock must pass on only when it is released.
 */
export async function expectSurvival([holder, waiter], accident) {
  const name = crypto.randomUUID();
  const lock = await holder.lock(name);
  const waiting = waiter.lock(name);
  const outcome = () => Promise.race([waiting.then(() => 'taken'), sleep(2000, 'waiting')]);
  await waiter.load(name);
  await accident();
  await holder.store(`after/${name}`, Buffer.from('value'));
  await waiter.store(`after/${name}-too`, Buffer.from('value'));
  expect(String(await waiter.load(`after/${name}`))).toBe('value');
  expect(await outcome()).toBe('waiting');
  await lock.release();
  await (await waiting).release();
}
