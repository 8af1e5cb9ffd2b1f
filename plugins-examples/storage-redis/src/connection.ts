import { readFile } from 'node:fs/promises';
import type { Cluster, Redis } from 'ioredis';
import { joinHostPort, messageOf, parseAddress, type Context } from 'tsddy/sdk';
import type { RedisConfig } from './config.ts';

/** Runs commands, and connects if need be. */
export type UseRedis = <T>(commands: (client: Redis | Cluster) => Promise<T>) => Promise<T>;

async function settingsOf(config: RedisConfig, ctx: Context) {
  const expand = (text = '') => ctx.placeholders(text, { unknown: 'empty' })() || undefined;
  function count(option: 'db' | 'timeout', fallback: number): number {
    const text = expand(String(config[option] ?? '')) ?? String(fallback);
    if (!/^\d+$/.test(text)) throw ctx.error(`"${text}" is not a whole number`, option);
    return Number(text) || fallback;
  }
  const hosts = config.host?.length ? config.host : [''];
  const ports = config.port ?? [];
  const joined = Array.from({ length: Math.max(hosts.length, ports.length) }, (_, i) =>
    joinHostPort(
      expand(hosts[i] ?? hosts.at(-1)) ?? '127.0.0.1',
      expand(ports[i] ?? ports.at(-1)) ?? 6379,
    ),
  );
  const addresses = config.address?.length
    ? config.address.map((each) => expand(each) ?? '')
    : joined;
  const nodes = addresses
    .map((each) => parseAddress(each, { port: 6379 }))
    .map(({ host, port }) => ({ host, port }));
  const type =
    config.client_type === 'failover' || nodes.length === 1 ? config.client_type : 'cluster';

  const master = expand(config.master_name);
  if (Boolean(master) !== (type === 'failover'))
    throw ctx.error('failover and master_name go together');
  if (type === 'cluster' && count('db', 0) > 0)
    throw ctx.error('a cluster has only database 0', 'db');
  const [pem, file] = [expand(config.tls_server_certs_pem), expand(config.tls_server_certs_path)];
  if (pem && file) throw ctx.error('give tls_server_certs_pem or tls_server_certs_path, not both');
  if ((pem ?? file) && !config.tls_enabled) throw ctx.error('CAs to trust need tls_enabled');
  const ca = file ? await readFile(file, 'utf8') : pem;
  const timeout = count('timeout', 5) * 1000;
  const options = {
    db: count('db', 0),
    username: expand(config.username),
    password: expand(config.password),
    connectionName: expand(config.client_name),
    connectTimeout: timeout,
    commandTimeout: timeout,
    // A command that has failed must not be sent after all when the server is back.
    maxRetriesPerRequest: 0,
    tls: config.tls_enabled ? { ca, rejectUnauthorized: !config.tls_insecure } : undefined,
  };
  return {
    addresses,
    nodes,
    type,
    master,
    sentinelPassword: expand(config.sentinel_password),
    options,
  };
}

type Settings = Awaited<ReturnType<typeof settingsOf>>;

async function connect({ nodes, type, master, sentinelPassword, options }: Settings) {
  const { Cluster, Redis } = await import('ioredis');
  if (type === 'cluster') return new Cluster(nodes, { redisOptions: options });
  if (type !== 'failover') return new Redis({ ...options, ...nodes[0] });
  const { tls } = options;
  const sentinels = {
    sentinels: nodes,
    sentinelPassword,
    sentinelTLS: tls,
    enableTLSForSentinelMode: Boolean(tls),
  };
  return new Redis({ ...options, ...sentinels, name: master });
}

class Connection {
  #client?: Promise<Redis | Cluster>;
  /** The client tells why it has no connection by an event, not in the failure of a command. */
  #trouble?: Error;

  async use<T>(settings: Settings, commands: (client: Redis | Cluster) => Promise<T>): Promise<T> {
    this.#client ??= connect(settings).then((client) => {
      client.on('error', (error: Error) => (this.#trouble = error));
      client.on('ready', () => (this.#trouble = undefined));
      return client;
    });
    try {
      return await commands(await this.#client);
    } catch (error) {
      // Without its cause, which holds the arguments of the command: a password, or a private key.
      throw new Error(
        `Redis at ${settings.addresses.join(', ')}: ${messageOf(this.#trouble ?? error)}`,
      );
    }
  }

  async close(): Promise<void> {
    (await this.#client)?.disconnect();
  }
}

/** This thread's connection, which outlives reloads. */
export async function openRedis(config: RedisConfig, ctx: Context): Promise<UseRedis> {
  const settings = await settingsOf(config, ctx);
  const connection = ctx.pool(
    JSON.stringify(settings),
    () => new Connection(),
    (each) => each.close(),
  );
  return (commands) => connection.use(settings, commands);
}
