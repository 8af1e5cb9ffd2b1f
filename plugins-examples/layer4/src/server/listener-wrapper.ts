import { defineModule, type IncomingConnection } from 'tsddy/sdk';
import { asIncoming, closed, createConnection } from '../connection.ts';
import type { Layer4Next } from '../contract.ts';
import { readRouting } from '../routing/caddyfile.ts';
import { loadRouter } from '../routing/router.ts';
import { routingSchema } from '../routing/schema.ts';
import { Visits } from './visits.ts';

export default defineModule({
  id: 'listeners.layer4',
  description: 'Routes raw connections on an HTTP port. What no route takes goes on to HTTP.',
  schema: routingSchema,
  caddyfile: { parse: (line) => readRouting(line) },
  async provision(config, ctx) {
    const router = await loadRouter(ctx, config);
    const visits = new Visits(ctx.log);
    return {
      // Pending while a route has the connection, so the HTTP server closes it with its listener.
      accept(incoming) {
        const { promise, resolve } = Promise.withResolvers<IncomingConnection | undefined>();
        const handOver: Layer4Next = (connection) => {
          const { socket, tls } = connection;
          resolve({ ...asIncoming(connection, 'HTTP'), ...(tls && { tls }) });
          visits.forget(incoming.socket);
          return closed(socket);
        };
        const served = visits.serve(router, createConnection(incoming), handOver);
        void served.then(() => resolve(undefined));
        return promise;
      },
      drain: () => visits.drain(),
    };
  },
});
