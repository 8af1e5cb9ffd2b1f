import type { ConfigOf, Context, RouteStep } from '../../../sdk/index.ts';
import { RequestBody } from '../request/body.ts';
import type { Request } from '../request/request.ts';
import type { metricsSchema } from './schema.ts';

export type MetricsConfig = ConfigOf<typeof metricsSchema>;

const SECONDS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
const BYTES = Array.from({ length: 8 }, (_, power) => 256 * 4 ** power);
const METHODS = new Set('GET HEAD POST PUT DELETE CONNECT OPTIONS TRACE PATCH'.split(' '));
const OTHER = '_other';
const DNS_NAME_OR_ADDRESS = /^[\w.:-]{1,253}$/;
/** About what the other labels and a metric's name add to a line of a scrape. */
const LINE_BYTES = 100;

/**
 * The label combinations that one thread has given to hosts that no config names. Clients choose
 * those hosts, and each combination is 50 lines of every scrape for good.
 */
class UnnamedHosts {
  readonly #combinations = new Set<string>();
  #bytesLeft = 256 * 1024;

  static create = () => new UnnamedHosts();

  /** `labels`, or where there is no room for them a copy with `_other` as the host. */
  admit(labels: string[]): string[] {
    const key = labels.join(' ');
    if (this.#combinations.has(key)) return labels;
    // Those without a code and a method are one line of one gauge.
    const bytes = (LINE_BYTES + (labels[2] ?? '').length) / (labels.length > 3 ? 1 : 10);
    if (bytes > this.#bytesLeft) return labels.with(2, OTHER);
    this.#bytesLeft -= bytes;
    this.#combinations.add(key);
    return labels;
  }
}

function declare({ metrics }: Context, labels: string[]) {
  const about = (name: string, help: string) => ({ name: `caddy_http_${name}`, help, labels });
  const histogram = (name: string, help: string, buckets: number[]) =>
    metrics.histogram({ ...about(name, help), labels: [...labels, 'code', 'method'], buckets });
  return {
    inFlight: metrics.gauge(about('requests_in_flight', 'Requests that are being handled.')),
    requests: metrics.counter(about('requests_total', 'Requests that have been handled.')),
    errors: metrics.counter(about('request_errors_total', 'Requests whose handler failed.')),
    duration: histogram('request_duration_seconds', 'Time for the whole exchange.', SECONDS),
    firstByte: histogram('response_duration_seconds', 'Time until the response starts.', SECONDS),
    requestSize: histogram('request_size_bytes', 'Size of requests, with their heads.', BYTES),
    responseSize: histogram('response_size_bytes', 'Size of response bodies.', BYTES),
  };
}

function headSize({ exchange: { head }, headers }: Request): number {
  const texts = [head.method, head.uri, head.protocol, head.host, ...headers.toWire()];
  return texts.reduce((size, text) => size + text.length, 0);
}

/**
 * Makes the function that counts a request. It is counted once, under the last handler that it
 * reached before any error routes; the function returns the way to tell it of each.
 */
export function requestMetrics(
  ctx: Context,
  server: string,
  config: MetricsConfig,
  namedHosts: readonly string[],
) {
  const metrics = declare(ctx, ['server', 'handler', ...(config.per_host ? ['host'] : [])]);
  const hosts = new Set(namedHosts.map((host) => host.toLowerCase()));
  const unnamed = ctx.pool('hosts of metrics', UnnamedHosts.create);
  const hostLabel = ({ hostname, scheme }: Request) => {
    if (hosts.has(hostname)) return hostname;
    const mayAdd = config.observe_catchall_hosts || scheme === 'https';
    return mayAdd && DNS_NAME_OR_ADDRESS.test(hostname) ? hostname : OTHER;
  };

  return (request: Request): ((step: RouteStep) => void) => {
    const { exchange, body } = request;
    const { response, startedAt } = exchange;
    const host = config.per_host ? hostLabel(request) : undefined;
    const isUnnamed = host !== undefined && host !== OTHER && !hosts.has(host);
    const labels = host === undefined ? [server, ''] : [server, '', host];
    const method = METHODS.has(request.method) ? request.method : 'OTHER';
    const size = headSize(request);
    let inFlight: { add(amount: number): void } | undefined;
    let firstByte: number | undefined;
    response.onStart = () => (firstByte = performance.now());
    exchange.whenDone(() => {
      const wanted = [...labels, String(response.started ? response.status : 499), method];
      const all = isUnnamed ? unnamed.admit(wanted) : wanted;
      const few = all.slice(0, -2);
      inFlight?.add(-1);
      metrics.requests.with(...few).add(1);
      if (exchange.error) metrics.errors.with(...few).add(1);
      metrics.duration.with(...all).observe((performance.now() - startedAt) / 1000);
      if (firstByte) metrics.firstByte.with(...all).observe((firstByte - startedAt) / 1000);
      metrics.requestSize
        .with(...all)
        .observe(size + (body instanceof RequestBody ? body.bytesRead : 0));
      metrics.responseSize.with(...all).observe(response.size);
    });
    return ({ name }) => {
      if (exchange.error || response.closed) return;
      labels[1] = name;
      inFlight?.add(-1);
      inFlight = metrics.inFlight.with(...(isUnnamed ? unnamed.admit(labels) : labels));
      inFlight.add(1);
    };
  };
}
