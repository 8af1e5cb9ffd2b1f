// systemd's notify protocol: a datagram to a Unix socket. Node has no such sockets, so libc sends it.
import { closeSync } from 'node:fs';
import { messageOf, type HostWatcher, type Logger } from '../../../sdk/index.ts';

const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const SOL_SOCKET = 1;
const SO_SNDTIMEO = 21;
/** A `timeval` of one second: how long to wait while the manager's queue is full, as at boot. */
const PATIENCE = Buffer.from(BigInt64Array.of(1n, 0n).buffer);

function send(socket: string, state: string): void {
  const { dlopen } = process.getBuiltinModule('node:ffi');
  const { lib, functions } = dlopen('libc.so.6', {
    socket: { arguments: ['i32', 'i32', 'i32'], return: 'i32' },
    setsockopt: { arguments: ['i32', 'i32', 'i32', 'pointer', 'u32'], return: 'i32' },
    sendto: { arguments: ['i32', 'pointer', 'u64', 'i32', 'pointer', 'u32'], return: 'i64' },
  });
  const family = new Uint8Array(Uint16Array.of(AF_UNIX).buffer);
  const address = Buffer.concat([family, Buffer.from(socket.replace(/^@/, '\0'))]);
  const message = Buffer.from(state);
  const descriptor = functions.socket(AF_UNIX, SOCK_DGRAM, 0);
  try {
    functions.setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, PATIENCE, PATIENCE.length);
    const size = BigInt(message.length);
    const sent = functions.sendto(descriptor, message, size, 0, address, address.length);
    if (sent !== size) throw new Error(`cannot send to ${socket}`);
  } finally {
    closeSync(descriptor);
    lib.close();
  }
}

const statusOf = (error: unknown) => messageOf(error).replace(/\s+/g, ' ').slice(0, 500);

/** Tells the service manager, if one is listening, when the server is ready, reloads and stops. */
export class ServiceManager implements HostWatcher {
  readonly #log: Logger;
  /** While a process is `foreign`, another one is the service, and this one says nothing. */
  #state: 'foreign' | 'starting' | 'serving' | 'stopping';
  #reloads = 0;
  #failure = '';

  constructor(log: Logger, isSuccessor: boolean) {
    this.#log = log;
    this.#state = isSuccessor ? 'foreign' : 'starting';
  }

  ready(): void {
    if (this.#state === 'stopping') return;
    this.#state = 'serving';
    this.#notify('READY=1');
  }

  /** After a refused config the old one serves on, so that ends in READY too, with the reason. */
  loading(load: Promise<unknown>): void {
    if (this.#state !== 'serving') return;
    // With Type=notify-reload, systemd tells by this time that the reload is the one it asked for.
    this.#notify(`RELOADING=1\nMONOTONIC_USEC=${process.hrtime.bigint() / 1000n}`);
    if (this.#reloads++ === 0) this.#failure = '';
    void load
      .catch((error: unknown) => (this.#failure = statusOf(error)))
      .finally(() => {
        if (--this.#reloads === 0 && this.#state === 'serving')
          this.#notify(`READY=1\nSTATUS=${this.#failure}`);
      });
  }

  /** By default systemd listens to the main process alone, so it is this one that names the next. */
  replacedBy(pid: number | undefined): void {
    if (this.#state !== 'serving') return;
    this.#state = 'foreign';
    if (pid !== undefined) this.#notify(`MAINPID=${pid}\nREADY=1\nSTATUS=`);
  }

  upgradeFailed(error: unknown): void {
    if (this.#state === 'serving') this.#notify(`STATUS=the upgrade failed: ${statusOf(error)}`);
  }

  stopping(): void {
    if (this.#state !== 'foreign') this.#notify('STOPPING=1');
    this.#state = 'stopping';
  }

  #notify(state: string): void {
    const socket = process.env.NOTIFY_SOCKET;
    if (!socket || process.platform !== 'linux') return;
    try {
      send(socket, state);
    } catch (error) {
      this.#log.error('cannot notify the service manager', { state, error });
    }
  }
}
