import { defineModule, field, peekSocket } from '../../sdk/index.ts';

const TIMEOUT_MS = 60_000;
/** How long a client gets to read the answer and leave. */
const LINGER_MS = 2000;

const METHODS = ['GET ', 'HEAD ', 'POST ', 'PUT ', 'PATCH ', 'DELETE ', 'OPTIONS '];

const answer = (status: string, ...headers: string[]) =>
  [`HTTP/1.1 ${status}`, ...headers, 'Content-Length: 0', 'Connection: close', '', ''].join('\r\n');

function answerTo(head: string): string {
  const [, target = ''] = /^\S+ ([!-~]+) HTTP\/1\.\d\r\n/.exec(head) ?? [];
  const path = target.replace(/^https?:\/\/[^/?]*\/?/i, '/');
  const [, host] = /\r\nhost:[ \t]*([\w.:[\]-]+)[ \t]*\r\n/i.exec(head) ?? [];
  if (!host || !path.startsWith('/')) return answer('400 Bad Request');
  return answer('308 Permanent Redirect', `Location: https://${host}${path}`);
}

/** For `peekSocket`: the answer to a plain HTTP request, or false for anything else. */
function decider(limit: number): (seen: Buffer) => { verdict: string | false } | undefined {
  let searched = 0;
  return (seen) => {
    const start = seen.toString('latin1', 0, 8);
    if (!METHODS.some((method) => method.startsWith(start.slice(0, method.length)))) {
      return { verdict: false };
    }
    const end = seen.subarray(0, limit).indexOf('\r\n\r\n', searched);
    if (end >= 0) return { verdict: answerTo(seen.toString('latin1', 0, end + 2)) };
    searched = Math.max(seen.length - 3, 0);
    if (seen.length < limit) return undefined;
    return { verdict: answer('431 Request Header Fields Too Large') };
  };
}

export default defineModule({
  id: 'listeners.http_redirect',
  description: 'Redirects plain HTTP on a TLS port to HTTPS on that port. Goes before `tls`.',
  schema: field.object({
    max_header_bytes: field.size('The most that is read of a request. 64 KiB by default.'),
  }),
  provision: ({ max_header_bytes: limit }) => ({
    async accept(connection) {
      const { socket } = connection;
      const reply = await peekSocket(socket, TIMEOUT_MS, decider(limit || 64 * 1024));
      if (reply === false) return connection;
      if (reply === undefined) return void socket.destroy();
      // Closing with a body unread would reset the connection, and the answer with it.
      socket.resume().end(reply);
      setTimeout(() => socket.destroy(), LINGER_MS).unref();
      return undefined;
    },
  }),
});
