import { chmod, lstat, unlink } from 'node:fs/promises';
import net from 'node:net';
import { ConfigError, formatAddress, messageOf, type NetworkAddress } from '../../sdk/index.ts';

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
  };
  const [reason, hint] = reasons[String(codeOf(error))] ?? [messageOf(error)];
  const message = `cannot listen on ${formatAddress(address)}: ${reason}`;
  return new ConfigError(message, { hint, cause: error });
}

export function bind(options: net.ListenOptions | { fd: number }): Promise<net.Server> {
  const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
  return new Promise((resolve, reject) => {
    server.once('error', reject).listen({ backlog: 4096, ...options }, () => {
      resolve(server.off('error', reject));
    });
  });
}

/** Whether the path is a socket that a process left behind, and nothing listens on. */
async function isAbandoned(path: string): Promise<boolean> {
  if (!(await lstat(path)).isSocket()) return false;
  return new Promise((resolve) => {
    const probe = net.connect(path, () => resolve(!probe.destroy()));
    probe.on('error', (error) => resolve(codeOf(error) === 'ECONNREFUSED'));
  });
}

export async function bindUnix(path: string): Promise<net.Server> {
  if (path.startsWith('@')) return bind({ path: `\0${path.slice(1)}` });
  try {
    return await bind({ path });
  } catch (error) {
    if (codeOf(error) !== 'EADDRINUSE' || !(await isAbandoned(path))) throw error;
    await unlink(path);
    return bind({ path });
  }
}

/** As in Caddy, only its owner may connect to a socket unless the address says otherwise. */
export async function setSocketMode({ network, host, mode = 0o200 }: NetworkAddress) {
  if (network === 'unix' && !host.startsWith('@')) await chmod(host, mode);
}
