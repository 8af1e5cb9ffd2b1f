import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';
import { pump } from 'tsddy/sdk/net';

/**
 * Copies both ways, no faster than the receiver takes it, until both directions have ended. Each end
 * is passed on by itself. Rejects if either side breaks off. The upstreams are closed afterwards.
 */
export async function relay(client: Duplex, upstreams: readonly Duplex[]): Promise<void> {
  let talking = upstreams.length;
  pump(client, upstreams);
  for (const upstream of upstreams) pump(upstream, [client], () => --talking === 0 && client.end());
  try {
    await Promise.all([client, ...upstreams].map((socket) => finished(socket)));
  } finally {
    for (const upstream of upstreams) upstream.destroy();
  }
}
