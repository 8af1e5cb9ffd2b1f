import {
  defineModule,
  definePlugin,
  leasedLocks,
  parseDuration,
  storageKeySegments,
  type Storage,
} from 'tsddy/sdk';
import { ConsulClient, type Consul, type Pair } from './client.ts';
import { clientSettings, parseConsul, prefixOf, schema, sealingOf, tokenSource } from './config.ts';
import { seal, unseal, type Sealing } from './envelope.ts';
import { consulLeases } from './lock.ts';

function consulValues(consul: Consul, prefix: string, sealing: Sealing): Omit<Storage, 'lock'> {
  /** A lock is a key without a value. */
  async function read(key: string) {
    const text = (await consul.read(key))?.Value;
    return text ? unseal(Buffer.from(text, 'base64'), sealing, key) : undefined;
  }

  async function list(folder: string, { recursive = false } = {}): Promise<string[]> {
    const query = `keys&consistent${recursive ? '' : '&separator=/'}`;
    const paths = (await consul.send<string[]>('GET', `${consul.pathOf(folder)}/?${query}`)) ?? [];
    const found = new Set<string>();
    for (const key of paths.map((path) => path.slice(prefix.length + 1))) {
      // Consul's web page makes a folder as a key that ends in a slash.
      const name = key.replace(/\/$/, '');
      if (name === folder || key.startsWith('locks/') || (recursive && name !== key)) continue;
      // Caddy's locks are at the top, and stay there when they are released.
      if (key.includes('/') || (await consul.read(key))?.Value) found.add(name);
    }
    return [...found].sort();
  }

  return {
    list,
    load: async (key) => (await read(key))?.value,
    async store(key, value) {
      const isStored = await consul.send('PUT', consul.pathOf(key), seal(value, sealing));
      if (!isStored) throw new Error(`Consul did not store ${key}`);
    },
    async delete(key) {
      await consul.send('DELETE', `${consul.pathOf(key)}/?recurse`);
      await consul.send('DELETE', consul.pathOf(key));
    },
    async stat(key) {
      const { value, modified = new Date(0) } = (await read(key)) ?? {};
      if (!value && (await list(key)).length === 0) return undefined;
      return { key, modified, size: value?.length ?? 0, isValue: Boolean(value) };
    },
  };
}

const consulStorage = defineModule({
  id: 'storage.consul',
  description: 'Keeps certificates in Consul, for a cluster to share.',
  schema,
  caddyfile: { parse: parseConsul },
  async provision(config, ctx) {
    const settings = await clientSettings(config, ctx);
    const client = ctx.pool(JSON.stringify(settings), () => new ConsulClient(settings));
    const token = tokenSource(config, ctx);
    const prefix = prefixOf(config, ctx);
    const consul: Consul = {
      send: async (method, path, body) => client.send(method, path, await token(), body),
      pathOf: (key) =>
        ['kv', ...prefix, ...(key ? storageKeySegments(key) : [])]
          .map(encodeURIComponent)
          .join('/'),
      read: async (key) =>
        (await consul.send<Pair[]>('GET', `${consul.pathOf(key)}?consistent`))?.[0],
    };
    const leases = consulLeases(consul, Math.ceil(parseDuration(config.lock_timeout, 10_000)));
    return {
      ...consulValues(consul, prefix.join('/'), sealingOf(config, ctx)),
      lock: leasedLocks({ ...leases, lastOutage: () => client.lastOutage }, ctx.log),
      async start() {
        // A listing would hide what the token may not see, but a read is refused.
        if (ctx.thread.isMain) await consul.read('last_clean.json');
      },
    };
  },
});

export default definePlugin({ modules: [consulStorage] });
