// How `start` learns that the `run` it spawned is serving: `run` echoes a secret to a port.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { pipeline } from 'node:stream/promises';
import { parseAddress } from '../../../sdk/index.ts';

/** Sends what standard input holds to `address`. */
export async function pingBack(address: string): Promise<void> {
  const { host, port } = parseAddress(address);
  await pipeline(process.stdin, net.connect(port, host));
}

/** Listens on a loopback port until `secret` is sent to it. */
export async function awaitPingback() {
  const secret = randomBytes(32);
  const echoed = Promise.withResolvers<void>();
  const server = net.createServer((socket) => {
    socket.on('error', () => undefined);
    socket.on('readable', () => socket.read(secret.length)?.equals(secret) && echoed.resolve());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { address: `127.0.0.1:${Object(server.address()).port}`, secret, echoed: echoed.promise };
}
