import { once } from 'node:events';
import { isIP } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSecureContext, getCACertificates, type ConnectionOptions } from 'node:tls';
import type { Cluster, Redis, RedisOptions } from 'ioredis';
import { formatDuration, joinHostPort, messageOf } from 'tsddy/sdk';
import type { Settings } from './settings.ts';

type Client = Redis | Cluster;

/** Replies by which a server says that it is not, or not yet, the one to ask. */
const NOT_NOW = /\b(READONLY|LOADING|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|NOREPLICAS|max number of)\b/;
const pauseBefore = (attempt: number) => Math.min(25 * 2 ** attempt, 400);

/** A cluster reports that no node answered, and keeps the reason inside. */
const causeOf = (error: unknown): unknown => Object(error).lastNodeError ?? error;

function mayPass(error: unknown): boolean {
  const { name, code = '' } = Object(error);
  return name === 'ReplyError' ? NOT_NOW.test(messageOf(error)) : !/CERT|SIGNATURE/.test(code);
}

/** The TLS options for each server, which the hello names: hosted services route by that name. */
function tlsByHost({ tls }: Settings): (host?: string) => ConnectionOptions | undefined {
  if (!tls) return () => undefined;
  const secureContext = createSecureContext({
    ca: tls.roots ?? [...getCACertificates('system'), ...getCACertificates()],
  });
  return (host = '') => ({
    secureContext,
    rejectUnauthorized: tls.verifies,
    ...(isIP(host) ? {} : { servername: host }),
  });
}

async function createClient(settings: Settings): Promise<Client> {
  const { Cluster, Redis } = await import('ioredis');
  const { type, nodes, timeout } = settings;
  const tlsFor = tlsByHost(settings);
  const options = {
    ...settings.login,
    connectTimeout: timeout,
    commandTimeout: timeout,
    // A command that has failed must not be sent after all when the server is back.
    maxRetriesPerRequest: 0,
    autoResendUnfulfilledCommands: false,
  };
  if (type === 'cluster') {
    const cluster = new Cluster([...nodes], {
      redisOptions: options,
      enableOfflineQueue: false,
      clusterRetryStrategy: pauseBefore,
      // Names stay names until they are dialled, for the certificates to be checked against them.
      dnsLookup: (host, found) => found(null, host),
    });
    return cluster.on('+node', ({ options: node }: Redis) => (node.tls = tlsFor(node.host)));
  }
  const single = { ...options, enableOfflineQueue: false, retryStrategy: pauseBefore };
  if (type === 'simple') return new Redis({ ...single, ...nodes[0], tls: tlsFor(nodes[0]?.host) });
  const client = new Redis({
    ...single,
    lazyConnect: true,
    sentinels: [...nodes],
    name: settings.master,
    sentinelPassword: settings.sentinelPassword,
    sentinelCommandTimeout: timeout / 2,
    sentinelReconnectStrategy: () => 1000,
    failoverDetector: true,
    enableTLSForSentinelMode: Boolean(settings.tls),
    tls: settings.tls && {},
  });
  // ioredis has one set of TLS options for all Sentinels and masters, and no hook to vary it.
  const connector = Reflect.get(client, 'connector');
  const [toSentinel, resolveMaster] = [connector.connectToSentinel, connector.resolveMaster];
  connector.connectToSentinel = (address: { host: string }, more?: RedisOptions) =>
    toSentinel.call(connector, address, { ...more, tls: tlsFor(address.host) });
  connector.resolveMaster = async (sentinel: Redis) => {
    const address = await resolveMaster.call(connector, sentinel);
    return address && { ...address, ...tlsFor(address.host) };
  };
  client.connect().catch(() => undefined);
  return client;
}

/** One thread's link to Redis, made by the first command. */
export class Connection {
  readonly #settings: Settings;
  readonly #closed = new AbortController();
  #client?: Promise<Client>;
  #ready?: Promise<unknown>;
  /** See `StorageLeases`. */
  lastOutage?: number;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  /** Runs a command that is safe to repeat, and repeats it through a restart or a failover. */
  async use<T>(command: (client: Client) => Promise<T>): Promise<T> {
    const { nodes, timeout } = this.#settings;
    const deadline = performance.now() + timeout;
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#attempt(command);
      } catch (failure) {
        const error = causeOf(failure);
        const isLate = attempt > 0 && performance.now() > deadline;
        if (isLate || !mayPass(error) || this.#closed.signal.aborted) {
          const where = nodes.map(({ host, port }) => joinHostPort(host, port)).join(', ');
          // Without its cause, which holds the arguments of the command: a password, or a private key.
          throw new Error(`Redis at ${where}: ${messageOf(error)}`);
        }
        await sleep(pauseBefore(attempt));
      }
    }
  }

  async close(): Promise<void> {
    this.#closed.abort();
    (await this.#client)?.disconnect();
  }

  async #attempt<T>(command: (client: Client) => Promise<T>): Promise<T> {
    if (this.#closed.signal.aborted) throw new Error('the storage is closed');
    const client = await (this.#client ??= this.#open());
    if (client.status !== 'ready') {
      await (this.#ready ??= this.#untilReady(client).finally(() => (this.#ready = undefined)));
    }
    const socket = 'stream' in client ? client.stream : undefined;
    try {
      return await command(client);
    } catch (error) {
      if (mayPass(error)) {
        this.lastOutage = performance.now();
        // This server hangs or has become a replica. Its address, or a Sentinel, leads to the new one.
        socket?.destroy();
        if ('refreshSlotsCache' in client) client.refreshSlotsCache();
      }
      throw error;
    }
  }

  /** The client tells why it has no connection by an event, which this rejects with. */
  async #untilReady(client: Client): Promise<void> {
    const { timeout } = this.#settings;
    const late = AbortSignal.timeout(timeout);
    await once(client, 'ready', { signal: AbortSignal.any([late, this.#closed.signal]) }).catch(
      (error: unknown) => {
        throw late.aborted ? new Error(`no connection within ${formatDuration(timeout)}`) : error;
      },
    );
  }

  async #open(): Promise<Client> {
    const client = await createClient(this.#settings);
    const noteOutage = () => (this.lastOutage = performance.now());
    client.on('error', () => undefined);
    // The client mends these by itself: it is connected again, or a cluster has lost a node.
    client.once('ready', () => ['ready', '-node'].forEach((event) => client.on(event, noteOutage)));
    return client;
  }
}
