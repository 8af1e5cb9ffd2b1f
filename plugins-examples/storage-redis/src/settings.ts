import { readFile } from 'node:fs/promises';
import { joinHostPort, parseAddress, type Context } from 'tsddy/sdk';
import { CLIENT_TYPES, type RedisConfig } from './config.ts';

/** How to reach Redis, with placeholders and defaults filled in. */
export interface Settings {
  readonly type: 'simple' | 'cluster' | 'failover';
  readonly nodes: readonly { host: string; port: number }[];
  readonly master?: string;
  readonly sentinelPassword?: string;
  readonly login: { db: number; username?: string; password?: string; connectionName?: string };
  /** Milliseconds. */
  readonly timeout: number;
  /** Without `roots`, the system's are trusted. */
  readonly tls?: { roots?: string; verifies: boolean };
}

const expand = (ctx: Context, text = '') =>
  ctx.placeholders(text, { unknown: 'empty' })() || undefined;

function nodesOf({ address, host: hosts = [], port: ports = [] }: RedisConfig, ctx: Context) {
  const joined = Array.from({ length: Math.max(hosts.length, ports.length, 1) }, (_, i) =>
    joinHostPort(
      expand(ctx, hosts[i] ?? hosts.at(-1)) ?? '',
      expand(ctx, ports[i] ?? ports.at(-1)) ?? '',
    ),
  );
  return (address?.length ? address.map((each) => expand(ctx, each) ?? '') : joined)
    .map((each) => parseAddress(each, { port: 6379 }))
    .map(({ host, port }) => ({ host: host || '127.0.0.1', port }));
}

async function tlsOf(config: RedisConfig, ctx: Context): Promise<Settings['tls']> {
  const pem = expand(ctx, config.tls_server_certs_pem);
  const file = expand(ctx, config.tls_server_certs_path);
  if (!config.tls_enabled) {
    if (pem || file) ctx.warn('the CAs to trust have no effect without tls_enabled');
    return undefined;
  }
  if (pem && file) throw ctx.error('give tls_server_certs_pem or tls_server_certs_path, not both');
  const roots = file ? await readFile(file, 'utf8') : pem;
  if (roots !== undefined && !roots.includes('BEGIN CERTIFICATE'))
    throw ctx.error(`${file ?? 'tls_server_certs_pem'} holds no certificate`);
  return { roots, verifies: !config.tls_insecure };
}

export async function settingsOf(config: RedisConfig, ctx: Context): Promise<Settings> {
  function count(option: 'db' | 'timeout'): number {
    const text = expand(ctx, String(config[option] ?? '')) ?? '0';
    if (!/^\d+$/.test(text)) throw ctx.error(`"${text}" is not a whole number`, option);
    return Number(text);
  }
  const nodes = nodesOf(config, ctx);
  const written = config.client_type;
  const isCluster = written === 'cluster' || nodes.length > 1;
  const type = written === 'failover' ? written : isCluster ? 'cluster' : 'simple';
  if (written && !CLIENT_TYPES.includes(written))
    ctx.warn(`"${written}" is no kind of Redis, and counts as ${type}`, 'client_type');
  const master = expand(ctx, config.master_name);
  if (!master && type === 'failover') throw ctx.error('failover needs master_name');
  if (master && type !== 'failover')
    ctx.warn('master_name has no effect without failover', 'master_name');
  const db = count('db');
  if (db > 0 && type === 'cluster')
    ctx.warn('db has no effect: a cluster has only database 0', 'db');
  for (const option of ['route_by_latency', 'route_randomly'] as const) {
    if (config[option]) ctx.warn(`${option} has no effect: reads always go to the master`, option);
  }
  return {
    type,
    nodes,
    master,
    sentinelPassword: expand(ctx, config.sentinel_password),
    login: {
      db: type === 'cluster' ? 0 : db,
      username: expand(ctx, config.username),
      password: expand(ctx, config.password),
      connectionName: expand(ctx, config.client_name),
    },
    timeout: (count('timeout') || 5) * 1000,
    tls: await tlsOf(config, ctx),
  };
}
