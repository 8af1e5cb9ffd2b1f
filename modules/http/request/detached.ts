import { defineModule, field } from '../../../sdk/index.ts';
import { inMemoryResponse } from '../response/in-memory.ts';
import type { Origin } from './exchange.ts';
import { Request } from './request.ts';

export default defineModule({
  id: 'http.requests.detached',
  description: 'Makes requests that nothing answers, for modules that read HTTP themselves.',
  schema: field.object({}),
  provision(_, { globals }) {
    const origin: Origin = { globals };
    return {
      create(head, connection) {
        const { response } = inMemoryResponse(true, 0);
        return Request.create(origin, connection, head, response);
      },
    };
  },
});
