import { defineModule } from '../../../../sdk/index.ts';
import { loadResponseHandlers } from '../intercept/response-handlers.ts';
import { parseForwardAuth } from './caddyfile/forward-auth.ts';
import { phpRoutes } from './caddyfile/php-fastcgi.ts';
import { parseProxy } from './caddyfile/reverse-proxy.ts';
import { Balancer } from './exchange/balancer.ts';
import { Delivery } from './exchange/delivery.ts';
import { intercept } from './exchange/interception.ts';
import { Outgoing } from './exchange/outgoing.ts';
import { Progress } from './exchange/progress.ts';
import { loadRetries } from './exchange/retries.ts';
import { loadActiveChecks } from './health/active.ts';
import { loadPolicy } from './policies/choosing.ts';
import { schema } from './schema.ts';
import { bufferSize, loadDelivery, loadShaping, loadTransport } from './settings.ts';
import { loadFleet } from './upstreams/fleet.ts';
import { enrol } from './upstreams/roster.ts';
import { tunnelFinder } from './upstreams/streams.ts';

export default defineModule({
  id: 'http.handlers.reverse_proxy',
  deferrable: true,
  description: 'Passes requests to back ends, with load balancing, health checks and retries.',
  schema,
  caddyfile: [
    { directive: 'reverse_proxy', parse: (line) => parseProxy(line) },
    { directive: 'forward_auth', parse: parseForwardAuth },
    { directive: 'php_fastcgi', routes: phpRoutes },
  ],
  async provision(config, ctx) {
    const transport = await loadTransport(ctx, config);
    const fleet = await loadFleet(ctx, config);
    const policy = await loadPolicy(ctx, config.load_balancing?.selection_policy);
    const retries = await loadRetries(ctx, config.load_balancing);
    const balancer = new Balancer({ fleet, policy, retries, transport, log: ctx.log });
    const checks = await loadActiveChecks(ctx, config, fleet.listed, transport);
    const listing = enrol(ctx, fleet, config.dynamic_upstreams !== undefined);
    const tunnels = tunnelFinder(ctx, config);
    const shaping = await loadShaping(ctx, config, {
      transport,
      mayRepeatBodies: retries.mayRepeatBodies,
    });
    const settings = await loadDelivery(ctx, config, tunnels.find);
    const readAhead = bufferSize(ctx, config, 'response_buffers');
    const findHandler =
      config.handle_response && (await loadResponseHandlers(ctx, config.handle_response));

    return {
      // A proxy that sends no body only asks for leave, as forward_auth does.
      explain: shaping.dropsBody && findHandler ? 'pass' : 'answer',
      async handle(request, response, next) {
        const progress = new Progress(request);
        const outgoing = new Outgoing(request, shaping);
        response.onClose(() => progress.reply?.cancel());
        try {
          if (request.body) await outgoing.buffer(response);
          const answer = await balancer.obtain(outgoing, response, progress);
          if (readAhead > 0) await answer.reply.fill(readAhead);
          const delivery = new Delivery(answer, request, progress, settings);
          const handler = findHandler?.(answer.head.status, answer.head.headers);
          const sending = handler
            ? intercept(handler, delivery, request, response, next)
            : delivery.send(response);
          if (sending) await sending;
        } finally {
          progress.endedAt = performance.now();
          progress.reply?.cancel();
        }
      },
      start() {
        tunnels.start();
        listing?.start();
      },
      activate() {
        listing?.activate();
        checks?.activate?.();
      },
      stop: () => listing?.stop(),
    };
  },
});
