// The main thread binds each socket once and keeps it open (this file). Every thread that serves an
// address accepts for itself, on a copy of the descriptor (acceptor.ts). So the queue of waiting
// clients belongs to no thread, and none of them passes through the main thread.
// In an upgrade a second process accepts on the same sockets, and then the first lets go of them.
import { once } from 'node:events';
import { closeSync, fstatSync, rmSync } from 'node:fs';
import type net from 'node:net';
import { formatAddress, type NetworkAddress, type PassedSocket } from '../../sdk/index.ts';
import type { Build } from '../build.ts';
import type { Thread } from '../thread.ts';
import type { WorkerHandle } from '../threads/worker-handle.ts';
import type { Workers } from '../threads/workers.ts';
import { Acceptor, type Role, type SharedSocket } from './acceptor.ts';
import { BACKLOG, bindUnix, listenError, listenOn } from './bind.ts';
import { DatagramSocket } from './datagrams.ts';
import { descriptorCheck, systemCalls, type SystemCalls } from './descriptors.ts';
import { claimantsOf, interfaceOf, PASSED, Port, type Claims, type OpenSocket } from './port.ts';

/** An address that is being listened on. */
export interface Listener {
  readonly bound: NetworkAddress;
  close(): Promise<void>;
}

/** What it takes for several threads to accept. */
interface Sharing {
  readonly workers: Workers;
  readonly system: SystemCalls;
  /** That of the main thread. */
  readonly acceptor: Acceptor;
}

/** A socket that is bound, and how to be rid of it. */
type Bound = Pick<net.BoundSocket, 'fd' | 'close'>;

const onlyFor = (address: string): Claims => new Map([['*', [address]]]);

/** The sockets that a server listens on. On the main thread only. */
export class Listeners {
  readonly #thread: Thread;
  readonly #workers: Workers | undefined;
  readonly #bindTcp: Build['bindTcp'];
  /** By descriptor. */
  readonly #shared = new Map<number, SharedSocket>();
  readonly #ports = new Map<string | number, Port>();
  /** By path. */
  readonly #unix = new Map<string, OpenSocket>();
  /** Those of `#unix` that came from another process, and that no config has asked for yet. */
  readonly #unclaimed = new Set<string>();
  /** These are never closed, since nothing could open them again. */
  readonly #inherited = new Map<number, OpenSocket>();
  /** Connections to a config that has bound its address and is not yet active. */
  readonly #early: { claimants: string[]; socket: net.Socket }[] = [];
  /** Binding a port may unbind others of its addresses, so changes are made one at a time. */
  #changes: Promise<unknown> = Promise.resolve();
  #sharing?: Sharing;
  /** Whose the sockets are. Those of another process must go on listening when they are closed here. */
  #owner: 'predecessor' | 'self' | 'successor' = 'self';
  /** Of the main thread. */
  #connections = 0;
  readonly #onClose = () => void this.#connections--;

  /** Without `workers`, the main thread is the only one. */
  constructor(thread: Thread, workers: Workers | undefined, bindTcp?: Build['bindTcp']) {
    this.#bindTcp = bindTcp;
    this.#thread = thread;
    this.#workers = workers;
  }

  /** Whether workers can accept on these sockets. */
  get canShare(): boolean {
    return this.#share() !== undefined;
  }

  /** Whether any thread still has a connection, or may have a datagram to answer. */
  get hasConnections(): boolean {
    if (DatagramSocket.anyOpen) return true;
    return this.#connections > 0 || (this.#workers?.all.some((worker) => !worker.idle) ?? false);
  }

  /** Tells a new worker of the sockets that are open. */
  introduce(worker: WorkerHandle): void {
    for (const socket of this.#shared.values()) worker.calls.share(socket).catch(() => undefined);
  }

  async open(address: NetworkAddress): Promise<Listener> {
    try {
      return await this.#inTurn(() => this.#open(address));
    } catch (error) {
      throw listenError(address, error);
    }
  }

  /** Serves a connection on the main thread, or keeps it until the load under way has ended. */
  take(claimants: string[], socket: net.Socket): void {
    if (this.#serve(claimants, socket)) return;
    if (this.#early.length === BACKLOG) socket.destroy();
    else this.#early.push({ claimants, socket: socket.on('error', () => undefined) });
  }

  /** Serves or closes the connections that came early. Called when a load has ended either way. */
  settle(): void {
    for (const { claimants, socket } of this.#early.splice(0)) {
      if (!this.#serve(claimants, socket)) socket.destroy();
    }
  }

  /** Lends the sockets to `start`. If that resolves, they are another process's for good. */
  async handOver(start: (sockets: PassedSocket[]) => Promise<void>): Promise<void> {
    if (this.#bindTcp) throw new Error('the ports belong to the program that started this server');
    const sharing = this.#share();
    if (!sharing) throw new Error('an upgrade needs Linux or macOS, and a Node that has node:ffi');
    await this.#inTurn(async () => {
      await start(this.#passable());
      this.#owner = 'successor';
      DatagramSocket.handOver();
      const tcp = [...this.#ports.values()].flatMap((port) => [...port.bound.values()]);
      const withdrawals = [...this.#shared.keys()].map((fd) => this.#withdraw(fd, sharing));
      await Promise.all(withdrawals);
      // The others stay open until the exit, since Node removes the file of a Unix socket that it closes.
      await Promise.all(tcp.map((socket) => socket.close()));
    });
  }

  /** Inherited sockets are not among these: they keep their numbers, and so need no description. */
  #passable(): PassedSocket[] {
    const sockets = DatagramSocket.passable();
    for (const [key, { bound, number: port }] of this.#ports) {
      const address = typeof key === 'string' ? key : undefined;
      for (const [host, { fd = -1 }] of bound) {
        sockets.push({ fd, network: 'tcp', host, port, address });
      }
    }
    for (const [host, { fd = -1 }] of this.#unix) {
      sockets.push({ fd, network: 'unix', host, port: 0 });
    }
    return sockets;
  }

  /** Keeps the sockets of another process for the first config. They become its own when `granted`. */
  async takeOver(sockets: readonly PassedSocket[], granted: Promise<void>): Promise<void> {
    const sharing = this.#share();
    if (!sharing) throw new Error('taking over sockets needs a Node that has node:ffi');
    this.#owner = 'predecessor';
    const isUdp = ({ network }: PassedSocket) => network === 'udp';
    DatagramSocket.takeOver(sockets.filter(isUdp), granted);
    for (const { fd, network, host, port, address } of sockets.filter((each) => !isUdp(each))) {
      const close = () => {
        closeSync(fd);
        const isOwnFile = network === 'unix' && !host.startsWith('@') && this.#owner === 'self';
        if (isOwnFile) rmSync(host, { force: true });
      };
      const socket = await this.#listenShared({ fd: () => fd, close }, sharing);
      if (network === 'unix') {
        this.#unix.set(host, socket);
        this.#unclaimed.add(host);
      } else {
        this.#ports.getOrInsert(address ?? port, this.#newPort(port)).adopt(host, socket);
      }
    }
    void granted.then(() => this.#inTurn(() => this.#own()));
  }

  /** Closes what was passed and is not used. */
  async #own(): Promise<void> {
    this.#owner = 'self';
    for (const path of this.#unclaimed) await this.#closeUnix(path);
    for (const [key, port] of this.#ports) {
      for (const host of Array.from(port.bound.keys())) await this.#release(key, host, PASSED);
    }
  }

  #serve(claimants: string[], socket: net.Socket): boolean {
    if (!claimants.some((address) => this.#thread.serve(address, socket))) return false;
    if (socket.destroyed) return true;
    this.#connections++;
    socket.on('close', this.#onClose);
    return true;
  }

  /** Made on first use, since most commands never listen. */
  #share(): Sharing | undefined {
    const [thread, workers] = [this.#thread, this.#workers];
    if (this.#sharing || !workers) return this.#sharing;
    const system = systemCalls();
    if (!system) return undefined;
    const role: Role = {
      // While workers are stuck or being replaced, clients wait in the system's queue. One that
      // repeats the request which ended a worker must not get to try it on the main thread.
      wants: (addresses) =>
        addresses.some((each) => thread.active?.listeners.has(each)) &&
        !(workers.expected && addresses.some((each) => thread.active?.workerAddresses.has(each))),
      take: (claimants, socket) => this.take(claimants.flat(), socket),
    };
    const acceptor = (thread.acceptor = new Acceptor(role, system, thread.log));
    return (this.#sharing = { workers, system, acceptor });
  }

  async #open(address: NetworkAddress): Promise<Listener> {
    const { network, host } = address;
    const key = formatAddress(address);
    if (this.#owner === 'successor') throw new Error('this process has been replaced');
    const closer = (close: () => Promise<void>) => () =>
      this.#inTurn(async () => (this.#owner === 'successor' ? undefined : close()));
    if (network === 'fd') {
      (await this.#inherit(Number(host))).assign(onlyFor(key));
      return { bound: address, close: async () => undefined };
    }
    if (network === 'unix') {
      if (!this.#unclaimed.delete(host)) {
        this.#unix.set(host, await this.#listen(await bindUnix(host)));
      }
      this.#unix.get(host)?.assign(onlyFor(key));
      return { bound: address, close: closer(() => this.#closeUnix(host)) };
    }
    if (!/^tcp[46]?$/.test(network)) throw new Error('only tcp, unix and fd take connections');

    const local = await interfaceOf(address);
    const portKey = address.port || key;
    const port = this.#ports.get(portKey) ?? this.#newPort(address.port);
    await port.claim(local, key);
    this.#ports.set(portKey, port);
    const close = closer(() => this.#release(portKey, local, key));
    return { bound: { ...address, port: port.number }, close };
  }

  #newPort(number: number): Port {
    return new Port(number, (each) => this.#listen(each), this.#bindTcp);
  }

  async #release(portKey: string | number, host: string, address: string): Promise<void> {
    const port = this.#ports.get(portKey);
    await port?.release(host, address);
    if (port?.claims.size === 0) this.#ports.delete(portKey);
  }

  async #closeUnix(path: string): Promise<void> {
    const socket = this.#unix.get(path);
    this.#unix.delete(path);
    this.#unclaimed.delete(path);
    await socket?.close();
  }

  async #inherit(fd: number): Promise<OpenSocket> {
    const known = this.#inherited.get(fd);
    if (known) return known;
    if (this.#shared.has(fd) || !fstatSync(fd).isSocket()) {
      throw new Error('the descriptor is not a socket that this process has inherited');
    }
    const socket = await this.#listen(fd);
    this.#inherited.set(fd, socket);
    return socket;
  }

  #listen(bound: net.BoundSocket | number): Promise<OpenSocket> {
    const sharing = this.#share();
    return sharing ? this.#listenShared(bound, sharing) : this.#listenAlone(bound);
  }

  async #listenShared(bound: Bound | number, sharing: Sharing): Promise<OpenSocket> {
    const { workers, system, acceptor } = sharing;
    const fd = typeof bound === 'number' ? bound : bound.fd();
    const unbind = () => void (typeof bound === 'number' || bound.close());
    try {
      const copy = system.duplicate(fd);
      if (copy < 0) throw new Error('there are too many open files');
      // The socket goes on listening when the copy is closed.
      const server = listenOn(copy);
      await once(server, 'listening');
      // Its connections inherit this, which saves a system call for each. Node offers it only here.
      Object(server)._handle.setNoDelay?.(true);
      server.close();
    } catch (error) {
      unbind();
      throw error;
    }
    return {
      fd,
      assign: (claims) => {
        const socket = { fd, claims };
        this.#shared.set(fd, socket);
        acceptor.share(socket);
        void workers.each(({ calls }) => calls.share(socket));
      },
      close: async () => {
        const socket = this.#shared.get(fd);
        await this.#withdraw(fd, sharing);
        // A socket that is only lent goes on listening, with the clients that wait on it.
        if (this.#bindTcp || this.#owner !== 'self') return unbind();
        // Their address may live on, on a wider or narrower socket.
        if (socket) acceptor.drain(socket);
        // A worker that was left behind in a system call still has its copy.
        system.stopListening(fd);
        unbind();
      },
    };
  }

  async #withdraw(fd: number, { workers, acceptor }: Sharing): Promise<void> {
    this.#shared.delete(fd);
    acceptor.withdraw(fd);
    await workers.confirm(({ calls }) => calls.withdraw(fd));
  }

  async #listenAlone(bound: net.BoundSocket | number): Promise<OpenSocket> {
    const server = listenOn(bound);
    await once(server, 'listening');
    const { log } = this.#thread;
    const checkDescriptors = descriptorCheck(log);
    let current: Claims = new Map();
    server.on('error', (error) => log.error('cannot accept a connection', { error }));
    server.on('connection', (socket) => {
      checkDescriptors();
      this.take(claimantsOf(current, socket).flat(), socket);
    });
    return { assign: (claims) => (current = claims), close: async () => void server.close() };
  }

  #inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.#changes.then(change);
    this.#changes = result.catch(() => undefined);
    return result;
  }
}
