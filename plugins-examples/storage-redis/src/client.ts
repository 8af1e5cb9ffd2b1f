import type { Socket } from 'node:net';
import { AbstractConnector, Cluster, Redis, type RedisOptions } from 'ioredis';
import { clientContext, dial, secure } from 'tsddy/sdk/net';
import type { Settings } from './settings.ts';

export type Client = Redis | Cluster;

/** How long a server gets to close its side of a connection that we have ended. */
const DISCONNECT_TIMEOUT = 1000;

/** A client that connects when it is told to, and never again on its own. */
export function createClient(settings: Settings): Client {
  const { type, nodes, timeout, tls } = settings;
  const context = tls && clientContext({ ca: tls.roots });

  async function connect(
    connector: { connecting: boolean; stream?: Socket },
    server: RedisOptions,
  ) {
    const { host = '', port = 0 } = server;
    const plain = await dial({ network: 'tcp', host, port }, { timeout });
    const insecure = !tls?.verifies;
    const socket = tls
      ? await secure(plain, { serverName: host, context, insecure, timeout })
      : plain;
    if (connector.connecting) return (connector.stream = socket);
    socket.destroy();
    throw new Error('the client has been closed');
  }

  class Connector extends AbstractConnector {
    declare connecting: boolean;
    declare stream: Socket;
    readonly #server: RedisOptions;

    constructor(server: unknown) {
      super(DISCONNECT_TIMEOUT);
      this.#server = Object(server);
    }

    connect(): Promise<Socket> {
      this.connecting = true;
      return connect(this, this.#server);
    }
  }

  const options = {
    ...settings.login,
    lazyConnect: true,
    retryStrategy: null,
    connectTimeout: timeout,
    commandTimeout: timeout,
    // A command that has failed must not be sent after all when the server is back.
    autoResendUnfulfilledCommands: false,
  };
  if (type === 'simple')
    return new Redis({ ...options, ...nodes[0], Connector, enableOfflineQueue: false });
  if (type === 'cluster') {
    return new Cluster([...nodes], {
      redisOptions: { ...options, Connector },
      lazyConnect: true,
      clusterRetryStrategy: null,
      enableOfflineQueue: false,
      // Names stay names until they are dialled, for the certificates to be checked against them.
      dnsLookup: (host, found) => found(null, host),
    });
  }
  const client = new Redis({
    ...options,
    enableOfflineQueue: false,
    sentinels: [...nodes],
    name: settings.master,
    sentinelPassword: settings.sentinelPassword,
    sentinelCommandTimeout: timeout / 2,
    sentinelReconnectStrategy: () => 1000,
    failoverDetector: true,
  });
  // With Sentinels, ioredis takes no connector, and would dial them and the master by itself.
  const finder = Reflect.get(client, 'connector');
  const { connectToSentinel, sentinelIterator: sentinels } = finder;
  finder.connectToSentinel = (address: unknown, more?: RedisOptions) =>
    connectToSentinel.call(finder, address, { ...more, Connector });
  finder.connect = async () => {
    finder.connecting = true;
    // The Sentinel that last led to a working master is first, and after a failure the next one.
    sentinels.rotateToCursor();
    let failure;
    for (let next = sentinels.next(); !next.done && finder.connecting; next = sentinels.next()) {
      const master = await finder
        .resolve(next.value)
        .catch((error: unknown) => void (failure = error));
      if (!master) continue;
      const socket = await connect(finder, master.address);
      finder.initFailoverDetector().catch(() => undefined);
      return socket;
    }
    throw failure ?? new Error(`no Sentinel knows a master named "${settings.master}"`);
  };
  return client;
}
