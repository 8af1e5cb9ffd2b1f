import type { Duplex } from 'node:stream';
import { finished } from 'node:stream/promises';

/**
 * Copies both ways, no faster than the receiver takes it, until both directions have ended. Each end
 * is passed on by itself. Rejects if either side breaks off. The upstreams are closed afterwards.
 */
export async function relay(client: Duplex, upstreams: readonly Duplex[]): Promise<void> {
  let talking = upstreams.length;
  // Each pipe adds its own listeners.
  client.setMaxListeners(client.getMaxListeners() * upstreams.length);
  for (const upstream of upstreams) {
    client.pipe(upstream).pipe(client, { end: false });
    upstream.once('end', () => --talking === 0 && client.end());
  }
  try {
    await Promise.all([client, ...upstreams].map((socket) => finished(socket)));
  } finally {
    for (const upstream of upstreams) upstream.destroy();
  }
}
