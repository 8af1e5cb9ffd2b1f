import {
  defineModule,
  parseDuration,
  type Context,
  type UpstreamReceiver,
  type UpstreamRequest,
} from '../../../../../../sdk/index.ts';
import { parseHttpTransport } from '../../caddyfile/http-transport.ts';
import { sharedRows } from '../../shared-rows.ts';
import { deadlines } from '../deadlines.ts';
import { ConnectionLimit, LIMIT_CELLS } from './connection-limit.ts';
import { isRepeatable } from './connection.ts';
import { loadConnector } from './connector.ts';
import { askForGzip } from './gzip.ts';
import { Pools, type IdleLimits } from './pools.ts';
import { schema, type HttpTransportConfig } from './schema.ts';

/** How soon a thread notices that another has given up a connection, or wants one. */
const LIMIT_CHECK_MS = 10;
/** A connection that names its client can serve no other, and most clients do not come back. */
const PER_CLIENT_IDLE_MS = 5000;

/** With a placeholder in the address or the server name, clients decide how many pools there are. */
const MOST_IDLE = 4096;

function idleTimeoutOf({ keep_alive = {}, proxy_protocol }: HttpTransportConfig): number {
  if (keep_alive.enabled === false) return 0;
  return Math.ceil(
    parseDuration(keep_alive.idle_timeout, proxy_protocol ? PER_CLIENT_IDLE_MS : 120_000),
  );
}

/** Stands apart from `provision`, so that the pooled value does not keep the first config alive. */
function leasePools(ctx: Context, key: string, limits: IdleLimits): Pools {
  return ctx.pool(
    key,
    () => new Pools(limits),
    (pools) => pools.close(),
  );
}

export default defineModule({
  id: 'http.reverse_proxy.transport.http',
  deferrable: ({ tls = {} }) =>
    !tls.client_certificate_file && !tls.client_certificate_automate && !tls.root_ca_pem_files,
  description: 'Speaks HTTP/1.1 and HTTP/2 to the back ends.',
  schema,
  caddyfile: { parse: parseHttpTransport },
  async provision(config, ctx) {
    for (const name of ['read_buffer_size', 'write_buffer_size'] as const) {
      if (config[name]) ctx.warn(`${name} has no effect; buffers size themselves`, name);
    }
    const { max_conns_per_host: most, keep_alive = {} } = config;
    const idleTimeout = idleTimeoutOf(config);
    const connector = await loadConnector(ctx, config, {
      idleTimeout,
      mostHeaderBytes: config.max_response_header_size || 10 * 1024 * 1024,
      continueTimeout: parseDuration(config.expect_continue_timeout),
    });
    const name = JSON.stringify(config);
    const idleLimits = {
      most: keep_alive.max_idle_conns || MOST_IDLE,
      mostPerHost: keep_alive.max_idle_conns_per_host || 32,
      interval: most ? LIMIT_CHECK_MS : Math.min(Math.max(idleTimeout / 4, 50), 1000),
    };
    let pools = new Pools(idleLimits);
    const rowOf = most
      ? await sharedRows(ctx, `proxy connection limit ${name}`, LIMIT_CELLS)
      : undefined;
    const withDeadlines = deadlines(config);

    function send(request: UpstreamRequest, given: UpstreamReceiver): void {
      const unzipping = config.compression === false ? given : askForGzip(request, given);
      dispatch(request, withDeadlines(unzipping, request.body));
    }

    function dispatch(request: UpstreamRequest, receiver: UpstreamReceiver): void {
      const { key, name: host, uri, mayMultiplex, connect, preferHttp1 } = connector.route(request);
      const avoidHttp2 =
        preferHttp1 &&
        ((error: unknown) => {
          preferHttp1();
          if (isRepeatable(request)) dispatch(request, receiver);
          else receiver.fail(error);
        });
      const pool =
        pools.find(key) ??
        pools.add(key, {
          idleTimeout,
          mayMultiplex,
          reservation: request.reservation,
          limit: most && rowOf ? new ConnectionLimit(rowOf(host), most) : undefined,
        });
      pool.send({ request, uri, receiver, connect, avoidHttp2, restarts: 0 });
    }
    return {
      usesUpstreamHost: config.tls !== undefined,
      send,
      async start() {
        // Connections that were verified against other roots must not be used again.
        pools = leasePools(ctx, `proxy connections ${name} ${await connector.start()}`, idleLimits);
      },
    };
  },
});
