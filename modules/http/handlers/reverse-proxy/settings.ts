// The parts of a proxy's config that shape a request and its response, compiled.
import {
  compileResponseMatcher,
  IpRanges,
  messageOf,
  parseDuration,
  type Context,
  type ProxyTransport,
} from '../../../../sdk/index.ts';
import { compileHeaderOperations } from '../headers/operations.ts';
import { compileRewrite, type Rewrite } from '../rewrite/compile.ts';
import type { DeliverySettings } from './exchange/delivery.ts';
import type { Shaping } from './exchange/outgoing.ts';
import type { ProxyConfig } from './schema.ts';

/** By the signal of a config, which stands for it: the transport of its proxies that name none. */
const plainTransports = new WeakMap<AbortSignal, Promise<ProxyTransport>>();

export function loadTransport(ctx: Context, { transport }: ProxyConfig): Promise<ProxyTransport> {
  const load = () => ctx.load('http.reverse_proxy.transport', transport ?? { protocol: 'http' });
  return transport ? load() : plainTransports.getOrInsertComputed(ctx.signal, load);
}

export function bufferSize(
  ctx: Context,
  config: ProxyConfig,
  name: `${'request' | 'response'}_buffers`,
): number {
  const size = config[name] ?? 0;
  if (size >= 0) return size;
  ctx.warn(`${name} has no limit, so one large body can use up the memory`, name);
  return Infinity;
}

/** The method changes last, so that `{method}` in the URI is still the client's. */
async function loadRewrite(
  ctx: Context,
  { method, ...rest }: NonNullable<ProxyConfig['rewrite']>,
): Promise<Rewrite> {
  const [changeUri, changeMethod] = [
    await compileRewrite(ctx, rest),
    await compileRewrite(ctx, { method }),
  ];
  return (request) => {
    changeUri(request);
    changeMethod(request);
  };
}

function trustedRanges(ctx: Context, ranges: string[]): IpRanges {
  try {
    return new IpRanges(ranges);
  } catch (error) {
    throw ctx.error(messageOf(error), 'trusted_proxies');
  }
}

export async function loadShaping(
  ctx: Context,
  config: ProxyConfig,
  parts: Pick<Shaping, 'transport' | 'mayRepeatBodies'>,
): Promise<Shaping> {
  const { rewrite, headers, trusted_proxies } = config;
  return {
    ...parts,
    trusted: trusted_proxies && trustedRanges(ctx, trusted_proxies),
    rewrite: rewrite && (await loadRewrite(ctx, rewrite)),
    dropsBody: /^(GET|HEAD)$/i.test(rewrite?.method ?? ''),
    editHeaders: headers?.request && (await compileHeaderOperations(ctx, headers.request)).apply,
    bufferSize: bufferSize(ctx, config, 'request_buffers'),
  };
}

export async function loadDelivery(
  ctx: Context,
  config: ProxyConfig,
  tunnelsOf: DeliverySettings['tunnelsOf'],
): Promise<DeliverySettings> {
  if (config.stream_buffer_size) {
    ctx.warn('stream_buffer_size has no effect; buffers size themselves', 'stream_buffer_size');
  }
  const changes = config.headers?.response;
  const operations = changes && (await compileHeaderOperations(ctx, changes));
  const applies = changes?.require && compileResponseMatcher(changes.require);
  return {
    editHeaders(headers, status, client) {
      if (applies?.(status, headers) ?? true) operations?.apply(headers, client);
    },
    flushInterval: parseDuration(config.flush_interval),
    streamTimes: {
      timeout: parseDuration(config.stream_timeout),
      closeDelay: parseDuration(config.stream_close_delay),
    },
    log: config.verbose_logs ? ctx.log : undefined,
    tunnelsOf,
  };
}
