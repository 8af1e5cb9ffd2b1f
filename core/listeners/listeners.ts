import type net from 'node:net';
import { formatAddress, type Logger, type NetworkAddress } from '../../sdk/index.ts';
import { bind, bindUnix, listenError } from './bind.ts';
import { descriptorCheck } from './descriptors.ts';
import { interfaceOf, Port } from './port.ts';

/** An address that is being listened on. */
export interface Listener {
  readonly bound: NetworkAddress;
  close(): Promise<void>;
}

/** Takes a connection for an address, or returns false if the active config does not listen there. */
type Dispatch = (address: string, socket: net.Socket) => boolean;

/** The sockets that a server listens on. The main thread accepts every connection. */
export class Listeners {
  readonly #dispatch: Dispatch;
  readonly #log: Logger;
  readonly #checkDescriptors: () => void;
  readonly #ports = new Map<string | number, Port>();
  /** Connections to a config that has bound its address and is not yet active. */
  #early: { claimants: string[]; socket: net.Socket }[] = [];
  /** Binding a port may unbind others of its addresses, so changes are made one at a time. */
  #changes: Promise<unknown> = Promise.resolve();

  constructor(dispatch: Dispatch, log: Logger) {
    this.#dispatch = dispatch;
    this.#log = log;
    this.#checkDescriptors = descriptorCheck(log);
  }

  async open(address: NetworkAddress): Promise<Listener> {
    try {
      return await this.#inTurn(() => this.#open(address));
    } catch (error) {
      throw listenError(address, error);
    }
  }

  /** Serves or closes the connections that came early. Called when a load has ended either way. */
  settle(): void {
    for (const { claimants, socket } of this.#early.splice(0)) {
      if (!claimants.some((address) => this.#dispatch(address, socket))) socket.destroy();
    }
  }

  async #open(address: NetworkAddress): Promise<Listener> {
    const { network, host } = address;
    const key = formatAddress(address);
    if (network === 'unix' || network === 'fd') {
      const server = await (network === 'fd' ? bind({ fd: Number(host) }) : bindUnix(host));
      this.#adopt(server, () => [key]);
      return { bound: address, close: async () => void server.close() };
    }
    if (!/^tcp[46]?$/.test(network)) throw new Error('only tcp, unix and fd take connections');

    const local = await interfaceOf(address);
    const portKey = address.port || key;
    const port = this.#ports.get(portKey) ?? new Port(address.port, this.#adopt);
    await port.claim(local, key);
    this.#ports.set(portKey, port);
    const release = async () => {
      await port.release(local, key);
      if (port.claims.size === 0) this.#ports.delete(portKey);
    };
    return { bound: { ...address, port: port.number }, close: () => this.#inTurn(release) };
  }

  readonly #adopt = (server: net.Server, claimantsOf: (socket: net.Socket) => string[]): void => {
    server.on('error', (error) => this.#log.error('cannot accept a connection', { error }));
    server.on('connection', (socket) => {
      this.#checkDescriptors();
      const claimants = claimantsOf(socket);
      if (claimants.some((address) => this.#dispatch(address, socket))) return;
      this.#early.push({ claimants, socket: socket.on('error', () => undefined) });
    });
  };

  #inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.#changes.then(change);
    this.#changes = result.catch(() => undefined);
    return result;
  }
}
