// The client's side of SOCKS5 (RFC 1928), with user name and password (RFC 1929).
import { once } from 'node:events';
import { isIPv4, type Socket } from 'node:net';
import type { NetworkAddress } from '../network.ts';

const [VERSION, CONNECT] = [5, 1];
const [NO_LOGIN, PASSWORD] = [0, 2];
const [IPV4, NAME] = [1, 3];

async function take(socket: Socket, length: number): Promise<Buffer> {
  for (;;) {
    const bytes: Buffer | null = socket.read(length);
    if (bytes?.length === length) return bytes;
    if (bytes || socket.readableEnded || socket.destroyed) throw new Error('it hung up');
    const waiting = new AbortController();
    const events = ['readable', 'close'].map((name) => once(socket, name, waiting));
    await Promise.race(events).finally(() => waiting.abort());
  }
}

function counted(text: string): number[] {
  const bytes = Buffer.from(text);
  if (bytes.length > 255) throw new Error('a name or password is too long for SOCKS');
  return [bytes.length, ...bytes];
}

/** Has the proxy at the other end of `socket` connect it to `target`. */
export async function askSocksProxy(socket: Socket, login: string[], target: NetworkAddress) {
  /** Every answer has its verdict in the second byte. */
  async function ask(...bytes: number[]): Promise<number> {
    socket.write(Buffer.from(bytes));
    return (await take(socket, 2)).readUInt8(1);
  }
  const methods = login.length > 0 ? [NO_LOGIN, PASSWORD] : [NO_LOGIN];
  const method = await ask(VERSION, methods.length, ...methods);
  const admitted = method === PASSWORD ? (await ask(1, ...login.flatMap(counted))) === 0 : !method;
  if (!admitted) throw new Error('it refused the login');

  const { host, port } = target;
  const address = isIPv4(host) ? [IPV4, ...host.split('.').map(Number)] : [NAME, ...counted(host)];
  const verdict = await ask(VERSION, CONNECT, 0, ...address, port >> 8, port & 0xff);
  if (verdict !== 0) throw new Error(`it could not connect (SOCKS code ${verdict})`);
  // The proxy's own address and port follow, and are of no use here.
  const [, type, first = 0] = await take(socket, 3);
  await take(socket, (type === NAME ? first : type === IPV4 ? 3 : 15) + 2);
}
