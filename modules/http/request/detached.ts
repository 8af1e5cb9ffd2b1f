import { defineModule, field } from '../../../sdk/index.ts';
import { inMemoryResponse } from '../response/in-memory.ts';
import { HttpServer, type ServerParts } from '../server/server.ts';
import { Request } from './request.ts';

const NO_PARTS: ServerParts = {
  routes: { handle: (_request, _response, next) => next() },
  errorRoutes: undefined,
  namedRoutes: new Map(),
  acceptor: undefined,
  findClientIp: undefined,
  observe: undefined,
  buffersBodies: false,
};

export default defineModule({
  id: 'http.requests.detached',
  description: 'Makes requests that nothing answers, for modules that read HTTP themselves.',
  schema: field.object({}),
  provision(_, ctx) {
    const app = { globals: ctx.globals, tls: undefined, inFlight: { count: 0 } };
    const server = new HttpServer(ctx, app, '', {}, NO_PARTS);
    return {
      create(head, connection) {
        const { response } = inMemoryResponse(true, 0);
        return Request.create(server, connection, { ...head, upgrade: undefined }, response);
      },
    };
  },
});
