import type { Socket } from 'node:net';
import { formatAddress, plainAddress, type Context, type NetworkAddress } from 'tsddy/sdk';
import { createConnection } from '../connection.ts';
import type { Layer4Connection } from '../contract.ts';

/** The silence after which TCP probes look for a peer that has vanished. */
export const KEEPALIVE_MS = 15_000;

/** Made apart from any config, so that the pool keeps none alive. */
const destroyAll = (sockets: Set<Socket>) => sockets.forEach((socket) => socket.destroy());

/** Accepts TCP or Unix connections. They last for as long as any config has the address. */
export function listenForStreams(
  ctx: Context,
  address: NetworkAddress,
  serve: (connection: Layer4Connection) => void,
): Promise<NetworkAddress> {
  const open = ctx.pool(`streams ${formatAddress(address)}`, () => new Set<Socket>(), destroyAll);
  return ctx.listen(address, (socket) => {
    const { remoteAddress, remotePort = 0, localAddress, localPort = 0 } = socket;
    // A TCP client that has already left has no address, and must not pass for a Unix peer.
    if (localPort && !remoteAddress) return void socket.destroy();
    if (localPort) socket.setKeepAlive(true, KEEPALIVE_MS);
    open.add(socket.once('close', () => open.delete(socket)));
    serve(
      createConnection({
        socket,
        remoteAddress: plainAddress(remoteAddress),
        remotePort,
        localAddress: plainAddress(localAddress),
        localPort,
      }),
    );
  });
}
