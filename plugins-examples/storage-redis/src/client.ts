import { isIP, type Socket } from 'node:net';
import { AbstractConnector, Cluster, Redis, type RedisOptions } from 'ioredis';
import { clientContext, dial, NameResolver, secure } from 'tsddy/sdk/net';
import type { Settings } from './settings.ts';

export type Client = Redis | Cluster;

/** How long a server gets to close its side of a connection that we have ended. */
const DISCONNECT_TIMEOUT = 1000;

/** A client that connects when it is told to, and never again on its own. */
export function createClient(settings: Settings): Client {
  const { type, nodes, timeout, tls } = settings;
  const context = tls && clientContext({ ca: tls.roots });

  class Connector extends AbstractConnector {
    readonly #server: RedisOptions;

    constructor(server: unknown) {
      super(DISCONNECT_TIMEOUT);
      this.#server = Object(server);
    }

    async connect(): Promise<Socket> {
      const { host = '', port = 0 } = this.#server;
      this.connecting = true;
      const plain = await dial({ network: 'tcp', host, port }, { timeout });
      const insecure = !tls?.verifies;
      this.stream = tls
        ? await secure(plain, { serverName: host, context, insecure, timeout })
        : plain;
      if (this.connecting) return this.stream;
      this.stream.destroy();
      throw new Error('the client has been closed');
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
    sentinelRetryStrategy: () => null,
    sentinelReconnectStrategy: () => 1000,
    failoverDetector: true,
    enableTLSForSentinelMode: Boolean(tls),
    tls: tls && { secureContext: context, rejectUnauthorized: tls.verifies },
  });
  // With Sentinels, ioredis takes no connector, and would name no server in its TLS hello.
  const finder = Reflect.get(client, 'connector');
  const { connectToSentinel, resolveMaster } = finder;
  finder.connectToSentinel = (address: unknown, more?: RedisOptions) =>
    connectToSentinel.call(finder, address, { ...more, Connector });
  finder.resolveMaster = async (sentinel: Redis) => {
    const master = await resolveMaster.call(finder, sentinel);
    if (!master || isIP(master.host)) return master;
    const addresses = await NameResolver.system.addresses(master.host);
    return { ...master, host: addresses[0], servername: master.host };
  };
  return client;
}
