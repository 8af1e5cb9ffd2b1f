// systemd's notify protocol: a datagram to a Unix socket. Node has no such sockets, so libc sends it.
import { closeSync } from 'node:fs';
import type { Logger } from '../../../sdk/index.ts';

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const MSG_DONTWAIT = 0x40;

function send(socket: string, state: string): void {
  const { dlopen } = process.getBuiltinModule('node:ffi');
  const { lib, functions } = dlopen('libc.so.6', {
    socket: { arguments: ['i32', 'i32', 'i32'], return: 'i32' },
    sendto: { arguments: ['i32', 'pointer', 'u64', 'i32', 'pointer', 'u32'], return: 'i64' },
  });
  const family = new Uint8Array(Uint16Array.of(AF_UNIX).buffer);
  const address = Buffer.concat([family, Buffer.from(socket.replace(/^@/, '\0'))]);
  const message = Buffer.from(state);
  const descriptor = functions.socket(AF_UNIX, SOCK_DGRAM, 0);
  try {
    const size = BigInt(message.length);
    const sent = functions.sendto(descriptor, message, size, MSG_DONTWAIT, address, address.length);
    if (sent !== size) throw new Error(`cannot send to ${socket}`);
  } finally {
    closeSync(descriptor);
    lib.close();
  }
}

/** Tells the service manager a state such as `READY=1`, if one is listening. */
export function notifyServiceManager(state: string, log: Logger): void {
  const socket = process.env.NOTIFY_SOCKET;
  if (!socket || process.platform !== 'linux') return;
  try {
    send(socket, state);
  } catch (error) {
    log.error('cannot notify the service manager', { state, error });
  }
}
