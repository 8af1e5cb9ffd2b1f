import { STATUS_CODES } from 'node:http';
import { formatDuration, type HttpRequest, type UpstreamHead } from '../../../../../sdk/index.ts';
import type { Backend, Destination } from '../upstreams/backend.ts';
import type { Reply } from './reply.ts';

const PREFIX = 'http.reverse_proxy.';
const HEADER = 'header.';

const asText = (milliseconds: number | undefined) =>
  milliseconds === undefined ? undefined : formatDuration(milliseconds);

const hostportOf = ({ address, name }: Destination) =>
  address.network.startsWith('unix') ? address.host : name.slice(name.indexOf('/') + 1);

const PLACEHOLDERS = new Map<string, (progress: Progress) => unknown>([
  ['upstream.address', ({ destination }) => destination?.name],
  ['upstream.hostport', ({ destination }) => destination && hostportOf(destination)],
  ['upstream.host', ({ destination }) => destination?.address.host],
  ['upstream.port', ({ destination }) => destination && String(destination.address.port)],
  ['upstream.requests', ({ backend }) => backend?.requests],
  ['upstream.max_requests', ({ backend }) => backend?.mostRequests],
  ['upstream.fails', ({ backend }) => backend?.fails],
  ['upstream.latency', ({ latency }) => asText(latency)],
  ['upstream.latency_ms', ({ latency }) => latency],
  ['upstream.duration', (progress) => asText(progress.since(progress.triedAt))],
  ['upstream.duration_ms', (progress) => progress.since(progress.triedAt)],
  ['duration', (progress) => asText(progress.since(progress.startedAt))],
  ['duration_ms', (progress) => progress.since(progress.startedAt)],
  ['retries', ({ retries }) => retries],
  ['is_transport_error', ({ reply, head }) => reply?.failure !== undefined && !head],
  ['status_code', ({ head }) => head?.status],
  [
    'status_text',
    ({ head }) => head && `${head.status} ${head.reason || (STATUS_CODES[head.status] ?? '')}`,
  ],
]);

/** How far one request has come through the proxy. The `{http.reverse_proxy.*}` placeholders read it. */
export class Progress {
  readonly startedAt = performance.now();
  endedAt: number | undefined = undefined;
  retries = 0;
  // The rest is about the latest try.
  triedAt = this.startedAt;
  backend: Backend | undefined = undefined;
  destination: Destination | undefined = undefined;
  reply: Reply | undefined = undefined;
  head: UpstreamHead | undefined = undefined;
  latency: number | undefined = undefined;

  constructor(request: HttpRequest) {
    request.providePlaceholders((name) => this.#placeholder(name));
  }

  since(time: number): number {
    return (this.endedAt ?? performance.now()) - time;
  }

  #placeholder(name: string): unknown {
    if (!name.startsWith(PREFIX)) return undefined;
    const rest = name.slice(PREFIX.length);
    if (!rest.startsWith(HEADER)) return PLACEHOLDERS.get(rest)?.(this);
    return this.head?.headers.getAll(rest.slice(HEADER.length)).join(',');
  }
}
