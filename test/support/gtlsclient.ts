// ngtcp2's example client, which Debian packages.
import { start } from './program.ts';
import { findTool } from './tools.ts';

/**
 * Fetches `target` over HTTP/3 and resolves to the client's output. `prefix` is a command to run it
 * under. It asks for the name localhost, and gives no status of failure, so check what has arrived.
 */
export async function gtlsclient(port, target, flags = [], { prefix = [] } = {}) {
  const url = `https://localhost:${port}${target}`;
  const running = start([
    ...prefix,
    findTool('gtlsclient'),
    '--exit-on-all-streams-close',
    ...flags,
    '127.0.0.1',
    port,
    url,
  ]);
  await running.exited;
  return running.stderr;
}
