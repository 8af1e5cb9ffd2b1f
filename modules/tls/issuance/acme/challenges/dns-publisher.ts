import { addAbortListener } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  findZone,
  parseAddress,
  parseDuration,
  relativeDnsName,
  storageSegment,
  type CertificateOrder,
  type Context,
} from '../../../../../sdk/index.ts';
import { NameResolver } from '../../../../../sdk/net/index.ts';
import { whileLocked } from '../../../stored-text.ts';
import type { DnsOptions } from './dns-options.ts';
import { followAliases, waitForRecord, type Proof } from './propagation.ts';

/** Puts a record into DNS until `cleanup` is disposed of, and resolves when it can be seen. */
export type PublishRecord = (
  proof: Proof,
  order: CertificateOrder,
  cleanup: AsyncDisposableStack,
) => Promise<void>;

/** How long a cancelled order has to finish adding its record and to remove it again. */
const GRACE = 15_000;

function withGrace(signal: AbortSignal, cleanup: AsyncDisposableStack): AbortSignal {
  const late = new AbortController();
  cleanup.use(
    addAbortListener(signal, () => setTimeout(() => late.abort(signal.reason), GRACE).unref()),
  );
  return late.signal;
}

/** Refuses what is no address of a DNS server, and warns where its network cannot be kept to. */
export function checkResolvers(resolvers: readonly string[] = [], ctx: Context): void {
  for (const text of resolvers) {
    const { network } = parseAddress(text, { network: 'udp' });
    if (!network.startsWith('udp'))
      ctx.warn(`the resolver ${text} is asked over UDP, and over TCP only for long answers`);
  }
}

export async function dnsPublisher(options: DnsOptions, ctx: Context): Promise<PublishRecord> {
  const ownProvider = options.provider && (await ctx.load('dns.providers', options.provider));
  const override =
    options.override_domain && ctx.placeholders(options.override_domain, { unknown: 'error' })();
  const ttl = Math.ceil(parseDuration(options.ttl) / 1000) || undefined;
  const delay = parseDuration(options.propagation_delay);
  const timeout = parseDuration(options.propagation_timeout, 120_000);
  checkResolvers(options.resolvers, ctx);

  return async (proof, { dns, storage, signal }, cleanup) => {
    const provider = ownProvider ?? dns.provider;
    if (!provider) throw new Error('no DNS provider is configured; name one after `dns`');
    const resolvers = options.resolvers ?? dns.resolvers ?? [];
    const resolver = await new NameResolver({ servers: resolvers }).records();
    cleanup.use(addAbortListener(signal, () => resolver.cancel()));
    const name =
      override || (proof.type === 'TXT' ? await followAliases(proof.name, resolver) : proof.name);
    const zone = await findZone(name, resolver);
    const record = { ...proof, name: relativeDnsName(name, zone), ttl };

    if (provider.singleTxt)
      cleanup.adopt(await storage.lock('dns_single_txt', { signal }), (lock) => lock.release());
    signal.throwIfAborted();
    const patient = withGrace(signal, cleanup);
    // A name and its wildcard share a record set, which many hosts can only replace as a whole.
    const change = (method: 'append' | 'delete') =>
      whileLocked(storage, `dns_record_${storageSegment(name)}`, patient, () =>
        provider[method](zone, [record], { signal: patient }),
      );
    cleanup.defer(() =>
      change('delete').catch((error: unknown) =>
        ctx.log.warn('cannot remove a DNS record', { name, error }),
      ),
    );
    await change('append');

    if (delay > 0) await sleep(delay, undefined, { signal });
    if (timeout < 0) return;
    await waitForRecord(
      { ...proof, name },
      { resolver, trustsResolver: resolvers.length > 0, timeout, signal },
    );
  };
}
