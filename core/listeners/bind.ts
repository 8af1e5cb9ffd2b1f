import { chmod, lstat, unlink } from 'node:fs/promises';
import net from 'node:net';
import { ConfigError, formatAddress, messageOf, type NetworkAddress } from '../../sdk/index.ts';

/** How many connections the system queues for a socket, unless `net.core.somaxconn` is lower. */
export const BACKLOG = 4096;

const codeOf = (error: unknown) => (error instanceof Error && 'code' in error ? error.code : '');

/** A failure to listen, in words that say what to do about it. */
export function listenError(address: NetworkAddress, error: unknown): ConfigError {
  const lowPort = address.port > 0 && address.port < 1024;
  const reasons: Record<string, [reason: string, hint?: string]> = {
    EADDRINUSE: ['the address is already in use', 'stop the server that has it, or choose another'],
    EACCES: lowPort
      ? ['permission denied', 'use a port from 1024 up, or grant CAP_NET_BIND_SERVICE']
      : ['permission denied'],
    EADDRNOTAVAIL: ['this machine does not have that address'],
    ENOTFOUND: ['the host name is unknown'],
    EBADF: ['this process has inherited no such descriptor'],
  };
  const [reason, hint] = reasons[String(codeOf(error))] ?? [messageOf(error)];
  const message = `cannot listen on ${formatAddress(address)}: ${reason}`;
  return new ConfigError(message, { hint, cause: error });
}

/** `host` is an IP address, or `*` for all addresses of both families. */
export function bindTcp(host: string, port: number): net.BoundSocket {
  if (host !== '*') return new net.BoundSocket({ host, port, ipv6Only: host === '::' });
  try {
    return new net.BoundSocket({ host: '::', port });
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') throw error;
    // This machine has no IPv6.
    return new net.BoundSocket({ host: '0.0.0.0', port });
  }
}

/** A server that accepts on a socket, which it closes in the end. It reports a failure as an event. */
export function listenOn(socket: net.BoundSocket | number): net.Server {
  const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
  // Only as an argument of its own does the backlog count for a socket that is already bound.
  return server.listen(typeof socket === 'number' ? { fd: socket } : socket, BACKLOG);
}

/** Whether the path is a socket that a process left behind, and nothing listens on. */
async function isAbandoned(path: string): Promise<boolean> {
  if (!(await lstat(path)).isSocket()) return false;
  return new Promise((resolve) => {
    const probe = net.connect(path, () => resolve(!probe.destroy()));
    probe.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
}

export async function bindUnix(name: string): Promise<net.BoundSocket> {
  // Node's types do not yet know the option `path`.
  const options = { path: name.replace(/^@/, '\0') } as net.BoundSocketOptions;
  try {
    return new net.BoundSocket(options);
  } catch (error) {
    const isFile = !name.startsWith('@');
    if (codeOf(error) !== 'EADDRINUSE' || !isFile || !(await isAbandoned(name))) throw error;
    await unlink(name);
    return new net.BoundSocket(options);
  }
}

/** As in Caddy, only its owner may connect to a socket unless the address says otherwise. */
export async function setSocketMode({ network, host, mode = 0o200 }: NetworkAddress) {
  if (network === 'unix' && !host.startsWith('@')) await chmod(host, mode);
}
