// NTLM and Negotiate sign in a connection, not a request: whoever sends on it next is that user.
import {
  defineModule,
  definePlugin,
  formatAddress,
  type Context,
  type HeaderMap,
  type HttpConnection,
  type HttpRequest,
  type ModuleConfig,
} from 'tsddy/sdk';

const TRANSPORTS = 'http.reverse_proxy.transport';
/** With a placeholder in an upstream's address, the client decides how many there are. */
const MOST_UPSTREAMS = 16;

/** Generous, because a sign-in that goes unnoticed would land on a shared connection. */
const SCHEMES = /\b(ntlm|nego|kerberos|pku2u)/i;

const signsIn = (headers: HeaderMap) =>
  [...headers.getAll('authorization'), ...headers.getAll('proxy-authorization')].some((value) =>
    SCHEMES.test(value),
  );

/** What one client's connection has reserved, by upstream, the last used last. */
class Reservations {
  readonly #held = new Map<string, AbortController>();
  #clientIp = '';

  constructor(closed: AbortSignal) {
    closed.addEventListener('abort', () => this.#keep(0));
  }

  upstreams({ clientIp }: HttpRequest): string[] {
    return clientIp === this.#clientIp ? [...this.#held.keys()].reverse() : [];
  }

  take({ clientIp }: HttpRequest, upstream: string): AbortSignal {
    // A trusted proxy may bring one client after another on the same connection.
    if (clientIp !== this.#clientIp) this.#keep(0);
    this.#clientIp = clientIp;
    const reservation = this.#held.get(upstream) ?? new AbortController();
    this.#held.delete(upstream);
    this.#held.set(upstream, reservation);
    this.#keep(MOST_UPSTREAMS);
    return reservation.signal;
  }

  #keep(count: number): void {
    for (const [upstream, reservation] of this.#held) {
      if (this.#held.size <= count) return;
      this.#held.delete(upstream);
      reservation.abort();
    }
  }
}

const newClients = () => new WeakMap<HttpConnection, Reservations>();

function httpConfigOf(ctx: Context, config: ModuleConfig): ModuleConfig {
  if ([config.versions ?? []].flat().some((version) => version !== '1.1')) {
    ctx.warn('NTLM needs HTTP/1.1, so no other version is used', 'versions');
  }
  const http: ModuleConfig = { ...config, protocol: 'http', versions: ['1.1'] };
  if (Object(config.keep_alive).enabled === false) {
    ctx.warn('NTLM needs connections to be kept, so keep-alive stays on', 'keep_alive');
    http.keep_alive = { ...Object(config.keep_alive), enabled: true };
  }
  return http;
}

const transport = defineModule({
  id: 'http.reverse_proxy.transport.http_ntlm',
  description:
    'HTTP/1.1, with a connection of its own for each client that uses NTLM or Negotiate.',
  schema: {
    type: 'object',
    description: 'The options of the transport `http`.',
    additionalProperties: true,
  },
  caddyfile: {
    parse(line) {
      const { protocol: _, ...options } = line.module(TRANSPORTS, 'http');
      return options;
    },
  },
  async provision(config, ctx) {
    const http = await ctx.load(TRANSPORTS, httpConfigOf(ctx, config));
    const clients = ctx.pool('clients', newClients);

    function reserve(client: HttpRequest | undefined, upstream: string): AbortSignal {
      const closed = client?.connection.signal;
      // Nothing can follow such a request, so its connection is closed after it.
      if (!client || !closed || closed.aborted) return AbortSignal.abort();
      return clients
        .getOrInsertComputed(client.connection, () => new Reservations(closed))
        .take(client, upstream);
    }
    const affinity = (client: HttpRequest) => clients.get(client.connection)?.upstreams(client);

    return {
      usesUpstreamHost: http.usesUpstreamHost,
      affinity,
      send(request, receiver) {
        const { client, address, headers } = request;
        const upstream = formatAddress(address);
        const isPrivate = signsIn(headers) || (client && affinity(client)?.includes(upstream));
        if (!isPrivate) return http.send(request, receiver);
        http.send({ ...request, reservation: reserve(client, upstream) }, receiver);
      },
    };
  },
});

export default definePlugin({ modules: [transport] });
